model Chain
  input Real u;
  Real a, b;
equation
  der(a) = b - a;
  der(b) = u - b;
end Chain;
