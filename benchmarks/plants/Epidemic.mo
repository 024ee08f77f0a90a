model Epidemic "An endemic disease with waning immunity, in shares of a population; days"
  parameter Real beta = 0.4;
  Real S(start = 0.6, min = 0, max = 1), E(start = 0.02, min = 0, max = 1, nominal = 0.02);
  Real I(start = 0.03, min = 0, max = 1, nominal = 0.03);
equation
  der(S) = 0.02*(1 - S - E - I) - beta*S*I;
  der(E) = beta*S*I - E/3;
  der(I) = E/3 - I/5;
end Epidemic;
