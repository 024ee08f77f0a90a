model Pendulum "A pole on a cart, upright at angle 0; seconds"
  parameter Real cart = 1, mass = 0.2, length = 0.5, g = 9.81;
  input Real force(start = 0, min = -15, max = 15);
  output Real x(start = 0), v(start = 0), angle(start = 0), rate(start = 0);
  Real a;
equation
  a = (force + mass*sin(angle)*(length*rate^2 - g*cos(angle)))/(cart + mass*sin(angle)^2);
  der(x) = v;
  der(v) = a;
  der(angle) = rate;
  der(rate) = (g*sin(angle) - a*cos(angle))/length;
end Pendulum;
