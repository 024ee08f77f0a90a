model Shuttle6 "Re-entry over a spherical, turning Earth"
  extends ReentryGlider;
  import Modelica.Constants.pi;

  input Real mu(unit = "rad", start = 0, min = -pi, max = pi, nominal = 1) "Bank angle";
  output Real L(unit = "rad", start = 0, fixed = true, min = -pi/2, max = pi/2, nominal = 1)
    "Latitude";
  output Real l(unit = "rad", start = 0, fixed = true, nominal = 1) "Longitude, positive westward";
  Real Xi(unit = "rad", start = pi/2, fixed = true, nominal = 1) "Azimuth, from north to east";
  Real g(unit = "m/s2", min = 0, nominal = 10) "Gravity";

  parameter Real Omega(unit = "rad/s", nominal = 7e-5) = 7.292115e-5 "Rotation of the Earth";
equation
  g = g_0*(r_0/r)^2;
  der(v) = -g*sin(gamma) - drag
    + Omega^2*r*cos(L)*(sin(gamma)*cos(L) - cos(gamma)*sin(L)*cos(Xi));
  der(gamma) = cos(gamma)*(v/r - g/v) + lift*cos(mu)/v + 2*Omega*cos(L)*sin(Xi)
    + Omega^2*r*cos(L)/v*(cos(gamma)*cos(L) + sin(gamma)*sin(L)*cos(Xi));
  der(L) = v/r*cos(gamma)*cos(Xi);
  der(l) = -v*cos(gamma)*sin(Xi)/(r*cos(L));
  der(Xi) = lift*sin(mu)/(v*cos(gamma)) + v/r*cos(gamma)*tan(L)*sin(Xi)
    + 2*Omega*(sin(L) - tan(gamma)*cos(L)*cos(Xi))
    + Omega^2*r*sin(L)*cos(L)*sin(Xi)/(v*cos(gamma));
end Shuttle6;
