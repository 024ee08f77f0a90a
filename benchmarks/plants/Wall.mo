model Wall "Three slices of a wall, heated on one side and measured on the other; minutes"
  parameter Real heat = 20;
  input Real ambient(start = 20);
  Real T1(start = 100), T2(start = 80), T3(start = 60);
equation
  der(T1) = heat - (T1 - T2);
  der(T2) = T1 - 2*T2 + T3;
  der(T3) = T2 - T3 - 0.5*(T3 - ambient);
end Wall;
