model Motor "A direct-current motor that drives a fan and an unknown load; seconds"
  parameter Real load = 0.2;
  input Real voltage(start = 24);
  Real current(start = 3.7), speed(start = 195, nominal = 200);
equation
  0.02*der(current) = voltage - 1.2*current - 0.1*speed;
  0.004*der(speed) = 0.1*current - 4.5e-6*speed^2 - load;
end Motor;
