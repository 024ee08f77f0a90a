model TCLab "One heater of the Temperature Control Lab, and the sensor attached to it"
  input Real Q1(unit = "%", start = 0, min = 0, max = 100, nominal = 50) "Heater command";
  Real TH(unit = "degC", start = 22.2, fixed = true, min = -273.15, nominal = 30)
    "Heater temperature";
  output Real TS(unit = "degC", start = 22.2, fixed = true, min = -273.15, nominal = 30)
    "Sensor temperature";

  parameter Real Ua(unit = "W/K", min = 0) = 0.0417 "Conductance from heater to room";
  parameter Real Ub(unit = "W/K", min = 0) = 0.0094 "Conductance from heater to sensor";
  parameter Real CpH(unit = "J/K", min = 0) = 6.03 "Heat capacity of the heater";
  parameter Real CpS(unit = "J/K", min = 0) = 0.171 "Heat capacity of the sensor";
  parameter Real Tamb(unit = "degC", min = -273.15) = 22.2 "Room temperature";
  parameter Real gain(unit = "W", min = 0) = 0.032 "Heater power for each per cent of command";
equation
  CpH*der(TH) = Ua*(Tamb - TH) + Ub*(TS - TH) + gain*Q1;
  CpS*der(TS) = Ub*(TH - TS);
end TCLab;
