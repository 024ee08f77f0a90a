model Evaporator "Newell and Lee's evaporator, with its level held; minutes"
  parameter Real X1 = 5 "Feed concentration";
  input Real P100(start = 194.7) "Steam pressure";
  Real X2(start = 25, min = 0), P2(start = 50.5);
  Real T2 = 0.5616*P2 + 0.3126*X2 + 48.43, T3 = 0.507*P2 + 55;
  Real F4 = (9.6*(0.1538*P100 + 90 - T2) - 0.7*(T2 - 40))/38.5;
  Real F5 = 6.84*(T3 - 25)/(1 + 6.84/(0.14*208))/38.5;
equation
  20*der(X2) = 10*X1 - (10 - F4)*X2;
  4*der(P2) = F4 - F5;
end Evaporator;
