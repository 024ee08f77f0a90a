model Yeast "Baker's yeast in a fed batch: respiration up to a capacity, and ethanol past it"
  // Structure and yields after Sonnleitner and Käppeli, "Growth of Saccharomyces cerevisiae is
  // controlled by its limited respiratory capacity" (1986). Rates are per hour.

  input Real pump(unit = "%", start = 0, min = 0) "Feed pump";
  input Real air(unit = "l/min", start = 0.5, min = 0) "Aeration";

  Real V(unit = "l", start = 0.5, min = 0.1) "Broth volume";
  Real cX(unit = "g/l", start = 1.5, min = 0.01, nominal = 10) "Biomass";
  Real cS(unit = "g/l", start = 2.8, min = 0, nominal = 1) "Glucose";
  Real cE(unit = "g/l", start = 0, min = 0, nominal = 1) "Ethanol";
  output Real CO2(unit = "%", start = 0.04, min = 0, nominal = 1) "Carbon dioxide in the off-gas";

  parameter Real feed(unit = "g/l", min = 0) = 100 "Glucose in the feed";
  parameter Real uptake(unit = "1/h", min = 0) = 2 "Largest glucose uptake per biomass";
  parameter Real capacity(unit = "mol/(g.h)", min = 0) = 0.008 "Largest oxygen uptake per biomass";
  parameter Real Y_respired(min = 0.3, max = 0.65) = 0.49 "Biomass per glucose respired";
  parameter Real Y_fermented(min = 0, max = 0.3) = 0.05 "Biomass per glucose fermented";
  parameter Real pump_flow(unit = "l/h", min = 0.001) = 0.0051 "Flow per per cent, from the logged total";
  parameter Real gas_lag(unit = "h") = 0.1 "Lag of the head space and the analyser";
protected
  constant Real hour = 3600, molar_volume = 24.5 "l/mol";
  constant Real X_mass = 25, S_mass = 30, E_mass = 23 "Grams per mole of carbon";
  constant Real Y_ethanol = 0.72 "Biomass yield, g/g";
  // Oxygen per gram respired, and ethanol per gram fermented, from the balance of electrons.
  Real O_glucose = (4/S_mass - 4.2*Y_respired/X_mass)/4;
  constant Real O_ethanol = (6/E_mass - 4.2*Y_ethanol/X_mass)/4;
  Real E_fermented = (4/S_mass - 4.2*Y_fermented/X_mass)*E_mass/6;
  Real D, glucose, respired, fermented, ethanol, growth, carbon;
equation
  D = pump_flow*pump/V;
  glucose = uptake*cS/(cS + 0.1);
  respired = min(glucose, capacity/O_glucose);
  fermented = glucose - respired;
  ethanol = (capacity - O_glucose*respired)/O_ethanol*cE/(cE + 0.1);
  growth = Y_respired*respired + Y_fermented*fermented + Y_ethanol*ethanol;
  carbon = (glucose/S_mass + (ethanol - E_fermented*fermented)/E_mass - growth/X_mass)*cX*V;

  hour*der(V) = D*V;
  hour*der(cX) = (growth - D)*cX;
  hour*der(cS) = D*(feed - cS) - glucose*cX;
  hour*der(cE) = (E_fermented*fermented - ethanol)*cX - D*cE;
  hour*gas_lag*der(CO2) = 0.04 + 100*carbon*molar_volume/(60*air) - CO2;
end Yeast;
