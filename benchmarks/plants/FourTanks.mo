model FourTanks "Johansson's quadruple tank, with a pump of unknown gain; seconds"
  parameter Real k1 = 3.33, k2 = 3.35;
  input Real v(start = 3);
  Real h1(start = 12.4, min = 0), h2(start = 12.7, min = 0);
  Real h3(start = 1.8, min = 0), h4(start = 1.4, min = 0);
  Real q1 = 3.145*sqrt(max(h1, 1e-6)), q2 = 2.525*sqrt(max(h2, 1e-6));
  Real q3 = 3.145*sqrt(max(h3, 1e-6)), q4 = 2.525*sqrt(max(h4, 1e-6));
equation
  28*der(h1) = q3 - q1 + 0.7*k1*v;
  32*der(h2) = q4 - q2 + 0.6*k2*3;
  28*der(h3) = 0.4*k2*3 - q3;
  32*der(h4) = 0.3*k1*v - q4;
end FourTanks;
