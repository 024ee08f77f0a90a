model Regenerator "The heat balance of the cracker's regenerator, which is linear in the burning rate"
  input Real R_c(unit = "kg/s", start = 290) "Catalyst circulation";
  input Real R_ai(unit = "kg/s", start = 26) "Air flow";
  input Real T_ra(unit = "K", start = 775) "Reactor temperature";
  input Real T_tf(unit = "K", start = 492.8) "Feed temperature, only passed on to the next stage";
  output Real T_rg(unit = "K", start = 943, nominal = 1000) "Regenerator temperature";
  parameter Real R_cb(unit = "kg/s", nominal = 2) = 2 "Carbon burnt";
  parameter Real H_rg(unit = "kg") = 1.53e5 "Catalyst held";
  parameter Real T_ai(unit = "K") = 394 "Air temperature";
  parameter Real S_c(unit = "J/(kg.K)") = 1047 "Specific heat of the catalyst";
  parameter Real S_ai(unit = "J/(kg.K)") = 1130 "Specific heat of air";
  parameter Real dH_rg(unit = "J/kg") = 3.02e7 "Heat of combustion of carbon";
equation
  S_c*H_rg*der(T_rg) = S_c*R_c*(T_ra - T_rg) + S_ai*R_ai*(T_ai - T_rg) + dH_rg*R_cb;
end Regenerator;
