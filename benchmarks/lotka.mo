model Lotka "Lotka-Volterra, with prey that is harvested at the rate u"
  input Real u(start = 0);
  parameter Real a = 1.5, b = 1, c = 3, d = 1;
  Real x(start = 1, min = 0), y(start = 1, min = 0);
equation
  der(x) = (a - u)*x - b*x*y;
  der(y) = -c*y + d*x*y;
end Lotka;
