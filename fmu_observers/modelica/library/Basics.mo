// Stand-ins, under their standard names, for what plain models take from the standard library.
within Modelica;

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
  constant Integer Integer_inf = 2147483647;
  constant Real mue_0 = mu_0;
end Constants;

package Math
  function sin input Real u; output Real y = .sin(u); end sin;
  function cos input Real u; output Real y = .cos(u); end cos;
  function tan input Real u; output Real y = .tan(u); end tan;
  function asin input Real u; output Real y = .asin(u); end asin;
  function acos input Real u; output Real y = .acos(u); end acos;
  function atan input Real u; output Real y = .atan(u); end atan;
  function sinh input Real u; output Real y = .sinh(u); end sinh;
  function cosh input Real u; output Real y = .cosh(u); end cosh;
  function tanh input Real u; output Real y = .tanh(u); end tanh;
  function exp input Real u; output Real y = .exp(u); end exp;
  function log input Real u; output Real y = .log(u); end log;
  function log10 input Real u; output Real y = .log10(u); end log10;
  function asinh input Real u; output Real y = .log(u + sqrt(u*u + 1)); end asinh;
  function acosh input Real u; output Real y = .log(u + sqrt(u*u - 1)); end acosh;
  function atan2 input Real u1, u2; output Real y = .atan2(u1, u2); end atan2;
end Math;

package Blocks
  package Interfaces
    connector RealInput = input Real;
    connector RealOutput = output Real;
    connector IntegerInput = input Integer;
    connector IntegerOutput = output Integer;
    connector BooleanInput = input Boolean;
    connector BooleanOutput = output Boolean;
  end Interfaces;

  package Types
    type Smoothness = enumeration(
      LinearSegments, ContinuousDerivative, ConstantSegments, MonotoneContinuousDerivative1,
      MonotoneContinuousDerivative2, ModifiedContinuousDerivative);
    type Extrapolation = enumeration(HoldLastPoint, LastTwoPoints, Periodic, NoExtrapolation);
    type TimeEvents = enumeration(Always, AtDiscontinuities, NoTimeEvents);
  end Types;
end Blocks;

package Icons "Old names too"
  partial class Contact end Contact;
  partial class GearIcon end GearIcon;
  partial class Info end Info;
  partial class Information end Information;
  partial class MaterialProperty end MaterialProperty;
  partial class MotorIcon end MotorIcon;
  partial class ObsoleteModel end ObsoleteModel;
  partial class RectangularSensor end RectangularSensor;
  partial class References end References;
  partial class ReleaseNotes end ReleaseNotes;
  partial class RotationalSensor end RotationalSensor;
  partial class RoundSensor end RoundSensor;
  partial class TranslationalSensor end TranslationalSensor;
  partial class UnderConstruction end UnderConstruction;
  partial package BasesPackage end BasesPackage;
  partial package ExamplesPackage end ExamplesPackage;
  partial package FunctionsPackage end FunctionsPackage;
  partial package IconsPackage end IconsPackage;
  partial package InterfacesPackage end InterfacesPackage;
  partial package InternalPackage end InternalPackage;
  partial package Library end Library;
  partial package Library2 end Library2;
  partial package MaterialPropertiesPackage end MaterialPropertiesPackage;
  partial package Package end Package;
  partial package RecordsPackage end RecordsPackage;
  partial package SensorsPackage end SensorsPackage;
  partial package SourcesPackage end SourcesPackage;
  partial package TypesPackage end TypesPackage;
  partial package UtilitiesPackage end UtilitiesPackage;
  partial package VariantsPackage end VariantsPackage;
  partial model Example end Example;
  partial function Function end Function;
  partial record Record end Record;
  type TypeReal = Real;
  type TypeInteger = Integer;
  type TypeBoolean = Boolean;
  type TypeString = String;
end Icons;
