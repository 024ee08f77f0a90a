model SpillingTanks "The cascaded tanks with soft rims, a saturating sensor and a passing disturbance"
  input Real u(unit = "V", start = 3, min = 0, nominal = 3) "Pump voltage";
  Real x1(unit = "V", start = 5, fixed = true, min = 0, nominal = 5) "Level of the upper tank";
  Real x2(unit = "V", start = 5, fixed = true, min = 0, nominal = 5) "Level of the lower tank";
  Real d(unit = "V/s", start = 0, fixed = true, nominal = 0.01) "Inflow that the model misses";
  output Real y(unit = "V", nominal = 5) "Reading of the lower level, which stops at 10 V";
  Real o1(unit = "V/s", nominal = 0.1) "Overflow of the upper tank";
  Real o2(unit = "V/s", nominal = 0.1) "Overflow of the lower tank";

  parameter Real k1(unit = "V/s", min = 0) = 0.055 "Outflow of the upper tank at a level of 1 V";
  parameter Real k2(unit = "V/s", min = 0) = 0.0375 "The same flow, as the lower tank gains it";
  parameter Real k3(unit = "V/s", min = 0) = 0.0363 "Outflow of the lower tank at a level of 1 V";
  parameter Real k4(unit = "1/s", min = 0) = 0.044 "Gain of the pump";
  parameter Real k5(unit = "1", min = 0) = 1 "Gain from upper overflow to lower level";
  parameter Real spill1(unit = "1/s", min = 0) = 0.5 "Upper overflow per volt above the rim";
  parameter Real spill2(unit = "1/s", min = 0) = 0.3 "Lower overflow per volt above the rim";
  parameter Real rim2(unit = "V", min = 0) = 10.3 "Level at which the lower tank overflows";
  parameter Real tau(unit = "s", min = 1) = 30 "Time in which the disturbance fades";
equation
  // (v + sqrt(v^2 + w^2))/2 is max(v, 0) with its corner rounded over a width w.
  o1 = spill1*(x1 - 10 + sqrt((x1 - 10)^2 + 0.05^2))/2;
  o2 = spill2*(x2 - rim2 + sqrt((x2 - rim2)^2 + 0.05^2))/2;
  der(x1) = k4*u - k1*sqrt(max(x1, 0)) - o1;
  der(x2) = k2*sqrt(max(x1, 0)) - k3*sqrt(max(x2, 0)) + k5*o1 - o2 + d;
  der(d) = -d/tau;
  y = x2 - (x2 - 10 + sqrt((x2 - 10)^2 + 0.02^2))/2;
end SpillingTanks;
