model Denitrification "Bacteria that reduce nitrate to nitrite, then to gas, on acetic acid"
  // Nadri, Hammouri and Astorga (2004), equations 52 and 53, table 1.

  input Real D(unit = "1/h", start = 0.1, min = 0, nominal = 0.1) "Dilution rate";
  output Real x(unit = "g/l", start = 0.1, fixed = true, min = 0, nominal = 0.1) "Biomass";
  Real s1(unit = "g/l", start = 0.3, fixed = true, min = 0, nominal = 0.3) "Nitrate";
  Real s2(unit = "g/l", start = 0.2, fixed = true, min = 0, nominal = 0.3) "Nitrite";
  output Real s3(unit = "g/l", start = 0.2, fixed = true, min = 0, nominal = 0.3) "Acetic acid";
  Real alpha1(unit = "l/(g.h)", min = 0, nominal = 0.5) "Growth on nitrate per unit of acid";
  Real alpha2(unit = "l/(g.h)", min = 0, nominal = 0.005) "Growth on nitrite per unit of acid";
  Real mu1(unit = "1/h", min = 0, nominal = 0.1) "Specific growth rate on nitrate";
  Real mu2(unit = "1/h", min = 0, nominal = 0.001) "Specific growth rate on nitrite";

  parameter Real s1_in(unit = "g/l", min = 0) = 1 "Nitrate in the feed";
  parameter Real s3_in(unit = "g/l", min = 0) = 0.5 "Acetic acid in the feed";
  parameter Real mu1_max(unit = "1/h", min = 0) = 0.18 "Greatest growth rate on nitrate";
  parameter Real mu2_max(unit = "1/h", min = 0) = 0.09 "Greatest growth rate on nitrite";
  parameter Real k1(unit = "g/l", min = 0) = 0.05 "Half-saturation constant of nitrate";
  parameter Real k2(unit = "g/l", min = 0) = 0.07 "Half-saturation constant of nitrite";
  parameter Real k3(unit = "g/l", min = 0) = 0.047 "Half-saturation constant of acetic acid";
  parameter Real k_I(unit = "g/l", min = 0) = 0.005 "Constant of inhibition by nitrate";
  parameter Real y11(unit = "1", min = 0) = 4.7728 "Nitrate used in growth on nitrate";
  parameter Real y12(unit = "1", min = 0) = 3.343 "Nitrite made in growth on nitrate";
  parameter Real y13(unit = "1", min = 0) = 1.1 "Acid used in growth on nitrate";
  parameter Real y22(unit = "1", min = 0) = 1.214 "Nitrite used in growth on nitrite";
  parameter Real y23(unit = "1", min = 0) = 1.6 "Acid used in growth on nitrite";
  constant Real hour(unit = "s") = 3600 "The unit of time in which the rates are given";
equation
  // With alpha1 and alpha2 as unknowns, x and s3 form the paper's state-affine system (55).
  alpha1 = mu1_max*s1/(s1 + k1)/(s3 + k3);
  alpha2 = mu2_max*s2/(s2 + k2)*k_I/(s1 + k_I)/(s3 + k3);
  mu1 = alpha1*s3;
  mu2 = alpha2*s3;

  hour*der(x) = (mu1 + mu2 - D)*x;
  hour*der(s1) = -y11*mu1*x + D*(s1_in - s1);
  hour*der(s2) = (y12*mu1 - y22*mu2)*x - D*s2;
  hour*der(s3) = -(y13*mu1 + y23*mu2)*x + D*(s3_in - s3);
end Denitrification;
