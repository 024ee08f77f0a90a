model FCC "Fluid catalytic cracker: a reactor and a regenerator that exchange catalyst"
  // The Kurihara model, as reduced in Busvelle's habilitation thesis (2004).

  input Real R_c(unit = "kg/s", start = 290, min = 0, nominal = 300) "Catalyst circulation";
  input Real R_ai(unit = "kg/s", start = 26, min = 0, nominal = 30) "Air flow to the regenerator";
  input Real T_tf(unit = "K", start = 492.8, min = 0, nominal = 500) "Feed temperature";

  output Real T_ra(unit = "K", start = 775, fixed = true, min = 0, nominal = 800)
    "Reactor temperature";
  output Real T_rg(unit = "K", start = 943, fixed = true, min = 0, nominal = 1000)
    "Regenerator temperature";
  Real C_sc(unit = "%", start = 1.2, fixed = true, min = 0, nominal = 1)
    "Carbon on spent catalyst, by mass";
  Real C_rc(unit = "%", start = 0.3, fixed = true, min = 0, nominal = 0.3)
    "Carbon on regenerated catalyst, by mass";

  output Real C_tf(unit = "1", min = 0, max = 1, nominal = 0.5) "Conversion of the feed";
  output Real O_fg(unit = "%", min = 0, max = 21, nominal = 1) "Oxygen in the flue gas, by moles";
  output Real R_cb(unit = "kg/s", min = 0, nominal = 2) "Carbon burnt";
  output Real K_or(unit = "1/(kPa.s)", min = 0, nominal = 1e-4) "Oxygen reaction coefficient";
  Real K_od(unit = "1/(kPa.s)", min = 0, nominal = 5e-6) "Oxygen diffusion coefficient";
  Real R_cr(unit = "kg/s", min = 0, nominal = 40) "Cracking rate";
  Real R_cc(unit = "kg/s", min = 0, nominal = 2) "Carbon formed by cracking";
  Real R_cf(unit = "kg/s", nominal = 2) "Carbon formed in all";

  parameter Real F_cf(unit = "1", nominal = 5e-4) = 0 "Conradson carbon factor of the feed";
  parameter Real R_tf(unit = "kg/s", min = 0) = 41 "Feed flow";
  parameter Real H_ra(unit = "kg", min = 0) = 1.85e4 "Catalyst held in the reactor";
  parameter Real H_rg(unit = "kg", min = 0) = 1.53e5 "Catalyst held in the regenerator";
  parameter Real P_ra(unit = "kPa", min = 0) = 211.7 "Reactor pressure";
  parameter Real P_rg(unit = "kPa", min = 0) = 254.4 "Regenerator pressure";
  parameter Real T_ai(unit = "K", min = 0) = 394 "Air temperature";
  parameter Real S_c(unit = "J/(kg.K)", min = 0) = 1047 "Specific heat of the catalyst";
  parameter Real S_tf(unit = "J/(kg.K)", min = 0) = 3140 "Specific heat of the feed";
  parameter Real S_ai(unit = "J/(kg.K)", min = 0) = 1130 "Specific heat of air";
  parameter Real dH_cr(unit = "J/kg", min = 0) = 4.65e5 "Heat of cracking";
  parameter Real dH_fv(unit = "J/kg", min = 0) = 1.74e5 "Heat of vaporisation of the feed";
  parameter Real dH_rg(unit = "J/kg", min = 0) = 3.02e7 "Heat of combustion of carbon";
  parameter Real k_cr(unit = "1/(kPa.s)", min = 0) = 25.96 "Rate constant of cracking";
  parameter Real k_cc(unit = "1/(kPa.s)", min = 0) = 2.66e-4 "Rate constant of coking";
  parameter Real A_cr(unit = "J/mol", min = 0) = 83.8e3 "Activation energy of cracking";
  parameter Real A_cc(unit = "J/mol", min = 0) = 4.18e4 "Activation energy of coking";
  parameter Real A_or(unit = "J/mol", min = 0) = 1.47e5 "Activation energy of burning";
  constant Real R(unit = "J/(mol.K)") = 8.314 "Gas constant";
equation
  // Reactor
  S_c*H_ra*der(T_ra) = S_c*R_c*(T_rg - T_ra) + S_tf*R_tf*(T_tf - T_ra)
    - dH_fv*R_tf - dH_cr*R_tf*C_tf;
  H_ra*der(C_sc) = R_c*(C_rc - C_sc) + 100*R_cf;
  C_tf = R_cr/(R_cr + R_tf);
  R_cr = sqrt(k_cr*R_c*P_ra*H_ra)/(10*C_rc^0.12)*exp(-A_cr/(2*R*T_ra));
  R_cc = sqrt(k_cc*R_c*P_ra*H_ra)/(10*C_rc^0.03)*exp(-A_cc/(2*R*T_ra));
  R_cf = R_cc + F_cf*R_tf;

  // Regenerator
  S_c*H_rg*der(T_rg) = S_c*R_c*(T_ra - T_rg) + S_ai*R_ai*(T_ai - T_rg) + dH_rg*R_cb;
  H_rg*der(C_rc) = R_c*(C_sc - C_rc) - 100*R_cb;
  R_cb = R_ai/242*(21 - O_fg);
  O_fg = 21*exp(-P_rg*H_rg/R_ai/(1/K_od + 1/(K_or*C_rc)));
  K_od = 6.34e-9*R_ai^2;
  K_or = 1.16e-5*exp(A_or/R*(1/866.7 - 1/T_rg));
end FCC;
