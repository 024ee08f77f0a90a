model Pendulum "A damped pendulum under a known and an unknown torque"
  input Real u(start = 0);
  parameter Real load = 0;
  Real angle(start = 1), speed(start = 0);
equation
  der(angle) = speed;
  der(speed) = u + load - 4*sin(angle) - 0.1*speed;
end Pendulum;
