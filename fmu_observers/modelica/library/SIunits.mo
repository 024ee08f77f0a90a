within Modelica;
package SIunits "The units as versions 2 and 3 name them, with the types that version 4 dropped"
  extends Units.SI;

  package Conversions
    extends Units.Conversions;
    package NonSIunits
      extends Units.NonSI;
      type FirstOrderTemperaturCoefficient = Real(unit = "Ohm/degC");
      type SecondOrderTemperaturCoefficient = Real(unit = "Ohm/degC2");
    end NonSIunits;
  end Conversions;

  type CelsiusTemperature = Real(unit = "degC");
  type FluxiodQuantum = Real(unit = "Wb");
  type Loundness = Real(unit = "sone");
  type LoundnessLevel = Real(unit = "phon");
  type RadiantExtiance = Real(unit = "W/m2");
  type Temp_C = Real(unit = "degC");
  type Temp_K = Real(unit = "K", min = 0, start = 288.15, nominal = 300);
  type Wavelenght = Real(unit = "m");
end SIunits;
