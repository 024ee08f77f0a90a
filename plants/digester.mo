model Digester "Anaerobic digester with Monod growth and partly attached biomass"
  // Meslem, Ramdani and Candau (2008), example 2.

  input Real u(unit = "1/h", start = 0.36, min = 0, nominal = 0.4) "Dilution rate";
  output Real x1(unit = "g/l", start = 1, fixed = true, min = 0, nominal = 1) "Biomass";
  Real x2(unit = "mmol/l", start = 1, fixed = true, min = 0, nominal = 1) "Substrate";
  Real mu(unit = "1/h", min = 0, nominal = 0.2) "Specific growth rate";

  parameter Real mu_0(unit = "1/h", min = 0) = 1.2 "Growth rate at saturation";
  parameter Real k_s(unit = "mmol/l", min = 0) = 7.1 "Half-saturation constant";
  parameter Real k(unit = "mmol/g", min = 0) = 10.53 "Substrate used per unit of biomass grown";
  parameter Real alpha(unit = "1", min = 0, max = 1) = 0.5 "Share of the biomass that can wash out";
  parameter Real s_in(unit = "mmol/l", min = 0) = 5.7 "Substrate in the feed";
  constant Real hour(unit = "s") = 3600 "The unit of time in which the rates are given";
equation
  // Monod's law with x2 once, so that interval arithmetic bounds it tightly over a range of x2.
  mu = mu_0*(1 - k_s/(x2 + k_s));
  hour*der(x1) = (mu - alpha*u)*x1;
  hour*der(x2) = u*(s_in - x2) - k*mu*x1;
end Digester;
