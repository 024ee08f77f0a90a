model AM2 "Two-step anaerobic digester, with the constants of Bernard et al. (2001), in days"
  input Real D(start = 0.34);
  parameter Real mu1max = 1.2, KS1 = 7.1, mu2max = 0.74, KS2 = 9.28, KI2 = 256, alpha = 0.5;
  parameter Real k1 = 42.14, k2 = 116.5, k3 = 268, S1in = 5.8, S2in = 52;
  Real X1(start = 0.5, min = 0), X2(start = 0.7, min = 0), S1(start = 1, min = 0), S2(start = 3, min = 0);
protected
  Real mu1, mu2;
equation
  mu1 = mu1max*S1/(KS1 + S1);
  mu2 = mu2max*S2/(KS2 + S2 + S2^2/KI2);
  der(X1) = (mu1 - alpha*D)*X1;
  der(X2) = (mu2 - alpha*D)*X2;
  der(S1) = D*(S1in - S1) - k1*mu1*X1;
  der(S2) = D*(S2in - S2) + k2*mu1*X1 - k3*mu2*X2;
end AM2;
