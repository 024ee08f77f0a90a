model Chemostat "One species on one substrate, with Monod or Haldane growth"
  // Busvelle's habilitation thesis (2004), second paper, section 7. The yield is 1.

  input Real D(unit = "1/h", start = 0.05, min = 0, nominal = 0.1) "Dilution rate";
  output Real s(unit = "g/l", start = 2, fixed = true, min = 0, nominal = 2) "Substrate";
  output Real x(unit = "g/l", start = 3, fixed = true, min = 0, nominal = 3) "Biomass";
  Real mu(unit = "1/h", min = 0, nominal = 0.1) "Specific growth rate";

  parameter Real S_in(unit = "g/l", min = 0) = 5 "Substrate in the feed";
  parameter Real mu_0(unit = "1/h", min = 0) = 0.15 "Growth rate at saturation";
  parameter Real k_m(unit = "g/l", min = 0) = 2 "Half-saturation constant";
  parameter Real inhibition(unit = "l/g", min = 0, nominal = 0.1) = 0
    "Inhibition by the substrate: 0 gives Monod's law, more gives Haldane's";
  constant Real hour(unit = "s") = 3600 "The unit of time in which the rates are given";
equation
  mu = mu_0*s/(k_m + s + s^2*inhibition);
  hour*der(s) = D*(S_in - s) - mu*x;
  hour*der(x) = (mu - D)*x;
end Chemostat;
