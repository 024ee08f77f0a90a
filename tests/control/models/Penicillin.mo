model Penicillin "A fed batch whose substrate inhibits growth"
  input Real F(start = 0.05, min = 0, max = 0.2);
  output Real X(start = 1, min = 0), S(start = 0.5, min = 0), P(start = 0, min = 0), V(start = 120);
  Real mu;
equation
  mu = 0.02*S/(0.05 + S + S^2/5);
  der(X) = mu*X - F/V*X;
  der(S) = -mu*X/0.5 - 0.004*X*S/(S + 0.01)/1.2 + F/V*(200 - S);
  der(P) = 0.004*X*S/(S + 0.01) - F/V*P;
  der(V) = F;
end Penicillin;
