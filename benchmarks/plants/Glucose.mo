model Glucose "Bergman's minimal model, with an unknown supply of glucose; minutes"
  parameter Real supply = 1.5;
  input Real infusion(start = 2);
  Real G(start = 110, min = 0, nominal = 100), X(start = 0.006, nominal = 0.01);
  Real I(start = 20, min = 0);
equation
  der(G) = -0.028*(G - 80) - X*G + supply;
  der(X) = -0.025*X + 1.3e-5*(I - 8);
  der(I) = -0.1*I + infusion;
end Glucose;
