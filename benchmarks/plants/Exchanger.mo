model Exchanger "A counter-current heat exchanger of two cells a side, which fouls; seconds"
  parameter Real UA = 2000;
  input Real flow_hot(start = 0.5);
  Real H1(start = 73), H2(start = 60), C1(start = 41), C2(start = 29);
equation
  8e4*der(H1) = 4180*flow_hot*(90 - H1) - UA/2*(H1 - C1);
  8e4*der(H2) = 4180*flow_hot*(H1 - H2) - UA/2*(H2 - C2);
  8e4*der(C1) = 2900*(C2 - C1) + UA/2*(H1 - C1);
  8e4*der(C2) = 2900*(18 - C2) + UA/2*(H2 - C2);
end Exchanger;
