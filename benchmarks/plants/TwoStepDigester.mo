model TwoStepDigester "Acidogenesis and methanogenesis; days"
  parameter Real S1_in = 6, S2_in = 50;
  input Real D(start = 0.35);
  Real X1(start = 0.23, min = 0), S1(start = 1.2, min = 0);
  Real X2(start = 0.36, min = 0), S2(start = 3, min = 0);
  Real mu1 = 1.2*S1/(7.1 + S1), mu2 = 0.74*S2/(9.28 + S2 + S2^2/256);
equation
  der(X1) = (mu1 - 0.5*D)*X1;
  der(S1) = D*(S1_in - S1) - 42.14*mu1*X1;
  der(X2) = (mu2 - 0.5*D)*X2;
  der(S2) = D*(S2_in - S2) + 116.5*mu1*X1 - 268*mu2*X2;
end TwoStepDigester;
