model Jacketed "Cooled tank with an exothermic reaction, a thermistor and a colour probe"
  input Real u(start = 300, nominal = 300) "Coolant temperature";
  Real c(start = 0.8, fixed = true, min = 0, nominal = 1) "Reactant";
  Real T(start = 320, fixed = true, min = 0, nominal = 300) "Temperature";
  Real Tj(start = 305, fixed = true, min = 0, nominal = 300) "Jacket temperature";
  output Real resistance(nominal = 5) "Thermistor in the tank";
  output Real colour(nominal = 1) "Light passed, which also fades with heat";
  parameter Real k0 = 0.5 "Rate constant at 320 K";
  parameter Real feed = 1 "Reactant in the feed";
protected
  Real r;
equation
  r = k0*exp(4000*(1/320 - 1/T))*c;
  der(c) = feed - c - r;
  der(T) = 315 + 3*sin(time) - T + 25*r - 2*(T - Tj);
  der(Tj) = T - Tj + (if T > 316 then 3 else 2)*(u - Tj);
  resistance = 10*exp(3500*(1/T - 1/298));
  colour = c/(c + 0.5)*sqrt(300/T);
end Jacketed;
