partial model ReentryGlider "A glider in an exponential atmosphere, at a fixed angle of attack"
  // Bonnard, Busvelle and Launay (2002); constants from Busvelle's habilitation thesis (2004).

  Real r(unit = "m", start = 6497960, fixed = true, min = 0, nominal = 1e5)
    "Distance from the centre of the Earth";
  output Real v(unit = "m/s", start = 7404.95, fixed = true, min = 0, nominal = 5000)
    "Speed relative to the Earth";
  Real gamma(unit = "rad", start = -0.032, fixed = true, nominal = 0.1) "Flight path angle";

  output Real h(unit = "m", nominal = 1e5) "Altitude";
  output Real heat_flux(unit = "W/m2", min = 0, nominal = 1e5) "Heat flux";
  output Real load(unit = "m/s2", min = 0, nominal = 10) "Acceleration from lift and drag";
  Real rho(unit = "kg/m3", min = 0, nominal = 1e-4) "Density of the air";
  Real drag(unit = "m/s2", min = 0, nominal = 10) "Acceleration from drag";
  Real lift(unit = "m/s2", nominal = 2) "Acceleration from lift";

  parameter Real m(unit = "kg", min = 0) = 7169.6 "Mass";
  parameter Real S(unit = "m2", min = 0) = 100 "Reference area";
  parameter Real C_D(unit = "1", min = 0) = 0.5 "Drag coefficient";
  parameter Real C_L(unit = "1") = 0.1 "Lift coefficient";
  parameter Real C_q(unit = "W.s3/m5", min = 0) = 1.705e-5
    "Heat flux coefficient, for a density of 1 kg/m3";
  parameter Real rho_0(unit = "kg/m3", min = 0) = 1.22499 "Density of the air at the ground";
  parameter Real h_s(unit = "m", min = 0) = 7143 "Scale height of the atmosphere";
  parameter Real r_0(unit = "m", min = 0) = 6378140 "Radius of the Earth";
  parameter Real g_0(unit = "m/s2", min = 0) = 9.78033 "Gravity at the ground";
equation
  der(r) = v*sin(gamma);
  h = r - r_0;
  rho = rho_0*exp(-h/h_s);
  drag = rho*S*C_D*v^2/(2*m);
  lift = rho*S*C_L*v^2/(2*m);
  heat_flux = C_q*sqrt(rho)*v^3;
  load = rho*S*sqrt(C_D^2 + C_L^2)*v^2/(2*m);
end ReentryGlider;
