model Yeast "Baker's yeast in a fed batch: respiration up to a capacity, and ethanol past it"
  // Structure after Sonnleitner and Käppeli, "Growth of Saccharomyces cerevisiae is controlled by
  // its limited respiratory capacity" (1986). Rates are per hour.

  input Real pump(unit = "%", start = 0, min = 0) "Feed pump";
  input Real air(unit = "l/min", start = 0.5, min = 0) "Aeration";

  Real V(unit = "l", start = 0.5, min = 0.1) "Broth volume";
  Real cX(unit = "g/l", start = 1.34, min = 0.01, nominal = 10) "Biomass";
  Real cS(unit = "g/l", start = 5, min = 0, nominal = 1) "Glucose";
  Real cE(unit = "g/l", start = 0, min = 0, nominal = 1) "Ethanol";
  Real adapted(start = 0.1, min = 0.01, max = 1) "Share of the capacity that the cells have built";
  output Real CO2(unit = "%", start = 0.04, min = 0, nominal = 1) "Carbon dioxide in the off-gas";

  parameter Real feed(unit = "g/l", min = 0) = 200 "Glucose in the feed";
  parameter Real pump_flow(unit = "l/h", min = 0) = 0.00276 "Flow per per cent of the pump";
  parameter Real uptake(unit = "1/h", min = 0) = 1.6 "Largest glucose uptake per biomass";
  parameter Real saturation(unit = "g/l", min = 0) = 0.5 "Glucose at half of that uptake";
  parameter Real capacity(unit = "mol/(g.h)", min = 0) = 0.008 "Largest oxygen uptake per biomass";
  parameter Real adaptation(unit = "1/h", min = 0) = 0.3 "Rate at which they build it";
  parameter Real Y_respired(min = 0.3, max = 0.7) = 0.55 "Biomass per glucose respired";
  parameter Real Y_fermented(min = 0, max = 0.4) = 0.1 "Biomass per glucose fermented";
  parameter Real Y_ethanol(min = 0.3, max = 1.1) = 0.72 "Biomass per ethanol respired";
  parameter Real dry_mass(min = 0) = 1 "Biomass that the lab finds, over what the yields give";
  parameter Real gas_lag(unit = "h", min = 0) = 0.1 "Lag of the head space, at 0.5 l/min";
protected
  constant Real hour = 3600, molar_volume = 24.5 "l/mol";
  constant Real X_mass = 25, S_mass = 30, E_mass = 23 "Grams per mole of carbon";
  // Oxygen per gram respired, and ethanol per gram fermented, from the balance of electrons.
  Real O_glucose = (4/S_mass - 4.2*Y_respired/X_mass)/4;
  Real O_ethanol = (6/E_mass - 4.2*Y_ethanol/X_mass)/4;
  Real E_fermented = (4/S_mass - 4.2*Y_fermented/X_mass)*E_mass/6;
  Real D, oxygen, glucose, respired, fermented, ethanol, growth, carbon;
equation
  D = pump_flow*pump/V;
  oxygen = adapted*capacity;
  glucose = uptake*cS/(abs(cS) + saturation);
  // The smaller of the uptake and the capacity, rounded so that a filter sees the switch coming.
  respired = glucose/(1 + (glucose*O_glucose/oxygen)^4)^0.25;
  fermented = glucose - respired;
  ethanol = (oxygen - O_glucose*respired)/O_ethanol*cE/(abs(cE) + 0.2);
  growth = Y_respired*respired + Y_fermented*fermented + Y_ethanol*ethanol;
  carbon = (glucose/S_mass + (ethanol - E_fermented*fermented)/E_mass - growth/X_mass)*cX*V;

  hour*der(V) = D*V;
  hour*der(cX) = (dry_mass*growth - D)*cX;
  hour*der(cS) = D*(feed - cS) - glucose*cX;
  hour*der(cE) = (E_fermented*fermented - ethanol)*cX - D*cE;
  hour*der(adapted) = adaptation*adapted*(1 - adapted);
  hour*gas_lag*0.5*der(CO2) = 100*carbon*molar_volume/60 - air*(CO2 - 0.04);
end Yeast;
