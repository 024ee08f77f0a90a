model Contois "Bioreactor with Contois growth"
  // Meslem, Ramdani and Candau (2008), example 1.

  input Real u(unit = "1/h", start = 0.08, min = 0, nominal = 0.1) "Dilution rate";
  output Real x1(unit = "g/l", start = 0.05, fixed = true, min = 0, nominal = 0.1) "Biomass";
  Real x2(unit = "g/l", start = 0.05, fixed = true, min = 0, nominal = 0.1) "Substrate";
  Real mu(unit = "1/h", min = 0, nominal = 0.1) "Specific growth rate";

  parameter Real a1(unit = "1/h", min = 0) = 1 "Growth rate at saturation";
  parameter Real a2(unit = "1", min = 0) = 1 "Half-saturation constant, per unit of biomass";
  parameter Real a3(unit = "1", min = 0) = 1 "Substrate used per unit of biomass grown";
  parameter Real a4(unit = "g/l", min = 0) = 0.1 "Substrate in the feed";
  constant Real hour(unit = "s") = 3600 "The unit of time in which the rates are given";
equation
  // x2 occurs once, so interval arithmetic bounds mu tightly over a range of substrate.
  mu = a1*(1 - a2*x1/(a2*x1 + x2));
  hour*der(x1) = (mu - u)*x1;
  hour*der(x2) = u*(a4 - x2) - a3*mu*x1;
end Contois;
