model Tanks "Two tanks in cascade that can overflow, with levels in the sensor's volts"
  // The rig of Schoukens, Mattsson, Wigren and Noël's cascaded tanks benchmark.

  input Real u(unit = "V", start = 3, min = 0, nominal = 3) "Pump voltage";
  Real x1(unit = "V", start = 5, fixed = true, min = 0, nominal = 5) "Level of the upper tank";
  Real x2(unit = "V", start = 5, fixed = true, min = 0, nominal = 5) "Level of the lower tank";
  output Real y(unit = "V", min = 0, nominal = 5) "Reading of the lower level";
  Real o1(unit = "V/s", min = 0, nominal = 0.1) "Overflow of the upper tank";
  Real o2(unit = "V/s", min = 0, nominal = 0.1) "Overflow of the lower tank";

  parameter Real k1(unit = "V/s", min = 0) = 0.05505 "Outflow of the upper tank at a level of 1 V";
  parameter Real k2(unit = "V/s", min = 0) = 0.03752 "The same flow, as the lower tank gains it";
  parameter Real k3(unit = "V/s", min = 0) = 0.03631 "Outflow of the lower tank at a level of 1 V";
  parameter Real k4(unit = "1/s", min = 0) = 0.04421 "Gain of the pump";
  parameter Real k5(unit = "1", min = 0) = 2.20156 "Gain from upper overflow to lower level";
  parameter Real k_overflow(unit = "1/s", min = 0) = 0.5 "Overflow per volt above the rim";
  parameter Real rim(unit = "V", min = 0) = 10 "Level at which a tank overflows";
equation
  o1 = k_overflow*max(x1 - rim, 0);
  o2 = k_overflow*max(x2 - rim, 0);
  der(x1) = k4*u - k1*sqrt(max(x1, 0)) - o1;
  der(x2) = k2*sqrt(max(x1, 0)) - k3*sqrt(max(x2, 0)) + k5*o1 - o2;
  y = x2;
end Tanks;
