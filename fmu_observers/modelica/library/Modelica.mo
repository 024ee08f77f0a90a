package Modelica "Stand-ins, under their standard names, for the basics of the Modelica library"
  package Units
    package SI
      type ThermodynamicTemperature = Real(unit = "K", min = 0, start = 288.15, nominal = 300);
      type Temperature = ThermodynamicTemperature;
      type Angle = Real(unit = "rad");
      type SolidAngle = Real(unit = "sr");
      type Length = Real(unit = "m");
      type PathLength = Real(unit = "m");
      type Position = Real(unit = "m");
      type Distance = Real(unit = "m", min = 0);
      type Breadth = Real(unit = "m", min = 0);
      type Height = Real(unit = "m", min = 0);
      type Thickness = Real(unit = "m", min = 0);
      type Radius = Real(unit = "m", min = 0);
      type Diameter = Real(unit = "m", min = 0);
      type Area = Real(unit = "m2");
      type Volume = Real(unit = "m3");
      type Time = Real(unit = "s");
      type Duration = Real(unit = "s");
      type Period = Real(unit = "s");
      type Frequency = Real(unit = "Hz");
      type AngularFrequency = Real(unit = "rad/s");
      type AngularVelocity = Real(unit = "rad/s");
      type AngularAcceleration = Real(unit = "rad/s2");
      type Velocity = Real(unit = "m/s");
      type Acceleration = Real(unit = "m/s2");
      type DampingCoefficient = Real(unit = "s-1");
      type Mass = Real(unit = "kg", min = 0);
      type Density = Real(unit = "kg/m3", min = 0);
      type SpecificVolume = Real(unit = "m3/kg", min = 0);
      type Momentum = Real(unit = "kg.m/s");
      type AngularMomentum = Real(unit = "kg.m2/s");
      type MomentOfInertia = Real(unit = "kg.m2");
      type Inertia = Real(unit = "kg.m2");
      type Force = Real(unit = "N");
      type Weight = Real(unit = "N");
      type Torque = Real(unit = "N.m");
      type TranslationalSpringConstant = Real(unit = "N/m");
      type TranslationalDampingConstant = Real(unit = "N.s/m");
      type RotationalSpringConstant = Real(unit = "N.m/rad");
      type RotationalDampingConstant = Real(unit = "N.m.s/rad");
      type Pressure = Real(unit = "Pa");
      type AbsolutePressure = Real(unit = "Pa", min = 0);
      type PressureDifference = Real(unit = "Pa");
      type BulkModulus = Real(unit = "Pa", min = 0);
      type Stress = Real(unit = "Pa");
      type DynamicViscosity = Real(unit = "Pa.s", min = 0);
      type KinematicViscosity = Real(unit = "m2/s", min = 0);
      type SurfaceTension = Real(unit = "N/m");
      type Work = Real(unit = "J");
      type Energy = Real(unit = "J");
      type Power = Real(unit = "W");
      type EnergyFlowRate = Real(unit = "W");
      type EnthalpyFlowRate = Real(unit = "W");
      type Efficiency = Real(unit = "1", min = 0);
      type MassFlowRate = Real(unit = "kg/s");
      type VolumeFlowRate = Real(unit = "m3/s");
      type TemperatureDifference = Real(unit = "K");
      type TemperatureSlope = Real(unit = "K/s");
      type LinearTemperatureCoefficient = Real(unit = "1/K");
      type Heat = Real(unit = "J");
      type HeatFlowRate = Real(unit = "W");
      type HeatFlux = Real(unit = "W/m2");
      type Irradiance = Real(unit = "W/m2");
      type ThermalConductivity = Real(unit = "W/(m.K)");
      type CoefficientOfHeatTransfer = Real(unit = "W/(m2.K)");
      type SurfaceCoefficientOfHeatTransfer = Real(unit = "W/(m2.K)");
      type ThermalResistance = Real(unit = "K/W");
      type ThermalConductance = Real(unit = "W/K");
      type ThermalDiffusivity = Real(unit = "m2/s");
      type HeatCapacity = Real(unit = "J/K");
      type SpecificHeatCapacity = Real(unit = "J/(kg.K)");
      type SpecificHeatCapacityAtConstantPressure = Real(unit = "J/(kg.K)");
      type SpecificHeatCapacityAtConstantVolume = Real(unit = "J/(kg.K)");
      type Entropy = Real(unit = "J/K");
      type SpecificEntropy = Real(unit = "J/(kg.K)");
      type InternalEnergy = Real(unit = "J");
      type Enthalpy = Real(unit = "J");
      type SpecificEnergy = Real(unit = "J/kg");
      type SpecificInternalEnergy = Real(unit = "J/kg");
      type SpecificEnthalpy = Real(unit = "J/kg");
      type Emissivity = Real(unit = "1");
      type Current = Real(unit = "A");
      type ElectricCurrent = Real(unit = "A");
      type ElectricCharge = Real(unit = "C");
      type Charge = Real(unit = "C");
      type Voltage = Real(unit = "V");
      type ElectricPotential = Real(unit = "V");
      type Capacitance = Real(unit = "F", min = 0);
      type Inductance = Real(unit = "H");
      type Resistance = Real(unit = "Ohm");
      type Resistivity = Real(unit = "Ohm.m");
      type Conductance = Real(unit = "S");
      type Conductivity = Real(unit = "S/m");
      type MagneticFlux = Real(unit = "Wb");
      type MagneticFluxDensity = Real(unit = "T");
      type ElectricalTorqueConstant = Real(unit = "N.m/A");
      type AmountOfSubstance = Real(unit = "mol", min = 0);
      type MolarMass = Real(unit = "kg/mol", min = 0);
      type MolarVolume = Real(unit = "m3/mol", min = 0);
      type MolarDensity = Real(unit = "mol/m3");
      type MolarEnergy = Real(unit = "J/mol");
      type MolarInternalEnergy = Real(unit = "J/mol");
      type MolarEnthalpy = Real(unit = "J/mol");
      type MolarHeatCapacity = Real(unit = "J/(mol.K)");
      type MolarEntropy = Real(unit = "J/(mol.K)");
      type MolarFlowRate = Real(unit = "mol/s");
      type ChemicalPotential = Real(unit = "J/mol");
      type Concentration = Real(unit = "mol/m3");
      type MassConcentration = Real(unit = "kg/m3");
      type Molality = Real(unit = "mol/kg");
      type MassFraction = Real(unit = "1", min = 0, max = 1);
      type MoleFraction = Real(unit = "1", min = 0, max = 1);
      type VolumeFraction = Real(unit = "1");
      type DiffusionCoefficient = Real(unit = "m2/s");
      type ReynoldsNumber = Real(unit = "1");
      type NusseltNumber = Real(unit = "1");
      type PrandtlNumber = Real(unit = "1");
      type PerUnit = Real(unit = "1");
      type DimensionlessRatio = Real(unit = "1");
    end SI;

    package NonSI
      type Temperature_degC = Real(unit = "degC");
      type Angle_deg = Real(unit = "deg");
      type AngularVelocity_rpm = Real(unit = "rev/min");
      type Velocity_kmh = Real(unit = "km/h");
      type Time_day = Real(unit = "d");
      type Time_hour = Real(unit = "h");
      type Time_minute = Real(unit = "min");
      type Volume_litre = Real(unit = "l");
      type Energy_Wh = Real(unit = "W.h");
      type Energy_kWh = Real(unit = "kW.h");
      type Pressure_bar = Real(unit = "bar");
    end NonSI;

    package Conversions
      function to_degC
        input Real u;
        output Real y;
      algorithm
        y := u - 273.15;
      end to_degC;
      function from_degC
        input Real u;
        output Real y;
      algorithm
        y := u + 273.15;
      end from_degC;
      function to_deg
        input Real u;
        output Real y;
      algorithm
        y := u*180/Modelica.Constants.pi;
      end to_deg;
      function from_deg
        input Real u;
        output Real y;
      algorithm
        y := u*Modelica.Constants.pi/180;
      end from_deg;
      function to_bar
        input Real u;
        output Real y;
      algorithm
        y := u/1e5;
      end to_bar;
      function from_bar
        input Real u;
        output Real y;
      algorithm
        y := u*1e5;
      end from_bar;
    end Conversions;
  end Units;

  package SIunits "The name of Units.SI before version 4"
    type ThermodynamicTemperature = Modelica.Units.SI.ThermodynamicTemperature;
    type Temperature = Modelica.Units.SI.Temperature;
    type Angle = Modelica.Units.SI.Angle;
    type SolidAngle = Modelica.Units.SI.SolidAngle;
    type Length = Modelica.Units.SI.Length;
    type PathLength = Modelica.Units.SI.PathLength;
    type Position = Modelica.Units.SI.Position;
    type Distance = Modelica.Units.SI.Distance;
    type Breadth = Modelica.Units.SI.Breadth;
    type Height = Modelica.Units.SI.Height;
    type Thickness = Modelica.Units.SI.Thickness;
    type Radius = Modelica.Units.SI.Radius;
    type Diameter = Modelica.Units.SI.Diameter;
    type Area = Modelica.Units.SI.Area;
    type Volume = Modelica.Units.SI.Volume;
    type Time = Modelica.Units.SI.Time;
    type Duration = Modelica.Units.SI.Duration;
    type Period = Modelica.Units.SI.Period;
    type Frequency = Modelica.Units.SI.Frequency;
    type AngularFrequency = Modelica.Units.SI.AngularFrequency;
    type AngularVelocity = Modelica.Units.SI.AngularVelocity;
    type AngularAcceleration = Modelica.Units.SI.AngularAcceleration;
    type Velocity = Modelica.Units.SI.Velocity;
    type Acceleration = Modelica.Units.SI.Acceleration;
    type DampingCoefficient = Modelica.Units.SI.DampingCoefficient;
    type Mass = Modelica.Units.SI.Mass;
    type Density = Modelica.Units.SI.Density;
    type SpecificVolume = Modelica.Units.SI.SpecificVolume;
    type Momentum = Modelica.Units.SI.Momentum;
    type AngularMomentum = Modelica.Units.SI.AngularMomentum;
    type MomentOfInertia = Modelica.Units.SI.MomentOfInertia;
    type Inertia = Modelica.Units.SI.Inertia;
    type Force = Modelica.Units.SI.Force;
    type Weight = Modelica.Units.SI.Weight;
    type Torque = Modelica.Units.SI.Torque;
    type TranslationalSpringConstant = Modelica.Units.SI.TranslationalSpringConstant;
    type TranslationalDampingConstant = Modelica.Units.SI.TranslationalDampingConstant;
    type RotationalSpringConstant = Modelica.Units.SI.RotationalSpringConstant;
    type RotationalDampingConstant = Modelica.Units.SI.RotationalDampingConstant;
    type Pressure = Modelica.Units.SI.Pressure;
    type AbsolutePressure = Modelica.Units.SI.AbsolutePressure;
    type PressureDifference = Modelica.Units.SI.PressureDifference;
    type BulkModulus = Modelica.Units.SI.BulkModulus;
    type Stress = Modelica.Units.SI.Stress;
    type DynamicViscosity = Modelica.Units.SI.DynamicViscosity;
    type KinematicViscosity = Modelica.Units.SI.KinematicViscosity;
    type SurfaceTension = Modelica.Units.SI.SurfaceTension;
    type Work = Modelica.Units.SI.Work;
    type Energy = Modelica.Units.SI.Energy;
    type Power = Modelica.Units.SI.Power;
    type EnergyFlowRate = Modelica.Units.SI.EnergyFlowRate;
    type EnthalpyFlowRate = Modelica.Units.SI.EnthalpyFlowRate;
    type Efficiency = Modelica.Units.SI.Efficiency;
    type MassFlowRate = Modelica.Units.SI.MassFlowRate;
    type VolumeFlowRate = Modelica.Units.SI.VolumeFlowRate;
    type TemperatureDifference = Modelica.Units.SI.TemperatureDifference;
    type TemperatureSlope = Modelica.Units.SI.TemperatureSlope;
    type LinearTemperatureCoefficient = Modelica.Units.SI.LinearTemperatureCoefficient;
    type Heat = Modelica.Units.SI.Heat;
    type HeatFlowRate = Modelica.Units.SI.HeatFlowRate;
    type HeatFlux = Modelica.Units.SI.HeatFlux;
    type Irradiance = Modelica.Units.SI.Irradiance;
    type ThermalConductivity = Modelica.Units.SI.ThermalConductivity;
    type CoefficientOfHeatTransfer = Modelica.Units.SI.CoefficientOfHeatTransfer;
    type SurfaceCoefficientOfHeatTransfer = Modelica.Units.SI.SurfaceCoefficientOfHeatTransfer;
    type ThermalResistance = Modelica.Units.SI.ThermalResistance;
    type ThermalConductance = Modelica.Units.SI.ThermalConductance;
    type ThermalDiffusivity = Modelica.Units.SI.ThermalDiffusivity;
    type HeatCapacity = Modelica.Units.SI.HeatCapacity;
    type SpecificHeatCapacity = Modelica.Units.SI.SpecificHeatCapacity;
    type SpecificHeatCapacityAtConstantPressure = Modelica.Units.SI.SpecificHeatCapacityAtConstantPressure;
    type SpecificHeatCapacityAtConstantVolume = Modelica.Units.SI.SpecificHeatCapacityAtConstantVolume;
    type Entropy = Modelica.Units.SI.Entropy;
    type SpecificEntropy = Modelica.Units.SI.SpecificEntropy;
    type InternalEnergy = Modelica.Units.SI.InternalEnergy;
    type Enthalpy = Modelica.Units.SI.Enthalpy;
    type SpecificEnergy = Modelica.Units.SI.SpecificEnergy;
    type SpecificInternalEnergy = Modelica.Units.SI.SpecificInternalEnergy;
    type SpecificEnthalpy = Modelica.Units.SI.SpecificEnthalpy;
    type Emissivity = Modelica.Units.SI.Emissivity;
    type Current = Modelica.Units.SI.Current;
    type ElectricCurrent = Modelica.Units.SI.ElectricCurrent;
    type ElectricCharge = Modelica.Units.SI.ElectricCharge;
    type Charge = Modelica.Units.SI.Charge;
    type Voltage = Modelica.Units.SI.Voltage;
    type ElectricPotential = Modelica.Units.SI.ElectricPotential;
    type Capacitance = Modelica.Units.SI.Capacitance;
    type Inductance = Modelica.Units.SI.Inductance;
    type Resistance = Modelica.Units.SI.Resistance;
    type Resistivity = Modelica.Units.SI.Resistivity;
    type Conductance = Modelica.Units.SI.Conductance;
    type Conductivity = Modelica.Units.SI.Conductivity;
    type MagneticFlux = Modelica.Units.SI.MagneticFlux;
    type MagneticFluxDensity = Modelica.Units.SI.MagneticFluxDensity;
    type ElectricalTorqueConstant = Modelica.Units.SI.ElectricalTorqueConstant;
    type AmountOfSubstance = Modelica.Units.SI.AmountOfSubstance;
    type MolarMass = Modelica.Units.SI.MolarMass;
    type MolarVolume = Modelica.Units.SI.MolarVolume;
    type MolarDensity = Modelica.Units.SI.MolarDensity;
    type MolarEnergy = Modelica.Units.SI.MolarEnergy;
    type MolarInternalEnergy = Modelica.Units.SI.MolarInternalEnergy;
    type MolarEnthalpy = Modelica.Units.SI.MolarEnthalpy;
    type MolarHeatCapacity = Modelica.Units.SI.MolarHeatCapacity;
    type MolarEntropy = Modelica.Units.SI.MolarEntropy;
    type MolarFlowRate = Modelica.Units.SI.MolarFlowRate;
    type ChemicalPotential = Modelica.Units.SI.ChemicalPotential;
    type Concentration = Modelica.Units.SI.Concentration;
    type MassConcentration = Modelica.Units.SI.MassConcentration;
    type Molality = Modelica.Units.SI.Molality;
    type MassFraction = Modelica.Units.SI.MassFraction;
    type MoleFraction = Modelica.Units.SI.MoleFraction;
    type VolumeFraction = Modelica.Units.SI.VolumeFraction;
    type DiffusionCoefficient = Modelica.Units.SI.DiffusionCoefficient;
    type ReynoldsNumber = Modelica.Units.SI.ReynoldsNumber;
    type NusseltNumber = Modelica.Units.SI.NusseltNumber;
    type PrandtlNumber = Modelica.Units.SI.PrandtlNumber;
    type PerUnit = Modelica.Units.SI.PerUnit;
    type DimensionlessRatio = Modelica.Units.SI.DimensionlessRatio;
  end SIunits;

  package Constants
    constant Real pi = 3.141592653589793;
    constant Real e = 2.718281828459045;
    constant Real gamma = 0.5772156649015329;
    constant Real D2R = 0.017453292519943295;
    constant Real R2D = 57.29577951308232;
    constant Real eps = 1e-15;
    constant Real small = 1e-60;
    constant Real inf = 1e60;
    constant Real c = 299792458.0;
    constant Real g_n = 9.80665;
    constant Real G = 6.6743e-11;
    constant Real q = 1.602176634e-19;
    constant Real F = 96485.33212331001;
    constant Real h = 6.62607015e-34;
    constant Real k = 1.380649e-23;
    constant Real R = 8.31446261815324;
    constant Real sigma = 5.670374419184431e-8;
    constant Real N_A = 6.02214076e23;
    constant Real mu_0 = 1.25663706212e-6;
    constant Real epsilon_0 = 8.8541878128e-12;
    constant Real T_zero = -273.15;
  end Constants;

  package Math
    function sin
      input Real u;
      output Real y;
    algorithm
      y := .sin(u);
    end sin;
    function cos
      input Real u;
      output Real y;
    algorithm
      y := .cos(u);
    end cos;
    function tan
      input Real u;
      output Real y;
    algorithm
      y := .tan(u);
    end tan;
    function asin
      input Real u;
      output Real y;
    algorithm
      y := .asin(u);
    end asin;
    function acos
      input Real u;
      output Real y;
    algorithm
      y := .acos(u);
    end acos;
    function atan
      input Real u;
      output Real y;
    algorithm
      y := .atan(u);
    end atan;
    function sinh
      input Real u;
      output Real y;
    algorithm
      y := .sinh(u);
    end sinh;
    function cosh
      input Real u;
      output Real y;
    algorithm
      y := .cosh(u);
    end cosh;
    function tanh
      input Real u;
      output Real y;
    algorithm
      y := .tanh(u);
    end tanh;
    function exp
      input Real u;
      output Real y;
    algorithm
      y := .exp(u);
    end exp;
    function log
      input Real u;
      output Real y;
    algorithm
      y := .log(u);
    end log;
    function log10
      input Real u;
      output Real y;
    algorithm
      y := .log10(u);
    end log10;
    function atan2
      input Real u1;
      input Real u2;
      output Real y;
    algorithm
      y := .atan2(u1, u2);
    end atan2;
    function asinh
      input Real u;
      output Real y;
    algorithm
      y := .log(u + sqrt(u*u + 1));
    end asinh;
    function acosh
      input Real u;
      output Real y;
    algorithm
      y := .log(u + sqrt(u*u - 1));
    end acosh;
  end Math;

  package Blocks
    package Interfaces
      connector RealInput = input Real;
      connector RealOutput = output Real;
      connector IntegerInput = input Integer;
      connector BooleanInput = input Boolean;
    end Interfaces;
  end Blocks;

  package Icons
    partial model Example
    end Example;
    partial package Package
    end Package;
    partial package ExamplesPackage
    end ExamplesPackage;
    partial function Function
    end Function;
    partial record Record
    end Record;
  end Icons;
end Modelica;
