model CrossRange "A shuttle steered by its angles of attack and bank, in feet and slugs"
  // J. T. Betts, Practical Methods for Optimal Control and Estimation Using Nonlinear
  // Programming (SIAM, 2010), the space shuttle re-entry trajectory.
  import Modelica.Constants.pi;
  constant Real degree = pi/180;

  input Real alpha(unit = "deg", start = 20, min = -90, max = 90, nominal = 20) "Angle of attack";
  input Real beta(unit = "deg", start = -45, min = -89, max = 1, nominal = 45) "Bank angle";

  Real h(unit = "ft", start = 260000, fixed = true, min = 0, nominal = 1e5) "Altitude";
  Real v(unit = "ft/s", start = 25600, fixed = true, min = 1, nominal = 1e4) "Speed";
  Real gamma(unit = "deg", start = -1, fixed = true, min = -89, max = 89, nominal = 10)
    "Flight path angle";
  Real psi(unit = "deg", start = 90, fixed = true, nominal = 90) "Azimuth";
  Real theta(unit = "deg", start = 0, fixed = true, min = -89, max = 89, nominal = 30) "Latitude";
  Real phi(unit = "deg", start = 0, fixed = true, nominal = 90) "Longitude";

  parameter Real m(unit = "slug") = 203000/32.174 "Mass";
  parameter Real S(unit = "ft2") = 2690 "Reference area";
  parameter Real mu(unit = "ft3/s2") = 0.14076539e17 "Gravitational parameter of the Earth";
  parameter Real R_e(unit = "ft") = 20902900 "Radius of the Earth";
  Real r(unit = "ft") = R_e + h "Distance from the centre of the Earth";
  Real g(unit = "ft/s2") = mu/r^2 "Gravity";
  Real rho(unit = "slug/ft3") = 0.002378*exp(-h/23800) "Density of the air";
  Real lift(unit = "ft/s2") = (-0.20704 + 0.029244*alpha)*rho*S*v^2/(2*m);
  Real drag(unit = "ft/s2") = (0.07854 - 0.61592e-2*alpha + 0.621408e-3*alpha^2)*rho*S*v^2/(2*m);
  Real level(unit = "ft/s") = v*cos(gamma*degree) "Horizontal speed";
equation
  der(h) = v*sin(gamma*degree);
  der(v) = -drag - g*sin(gamma*degree);
  der(gamma) = (lift*cos(beta*degree)/v + cos(gamma*degree)*(v/r - g/v))/degree;
  der(psi) = (lift*sin(beta*degree)/level + level/r*sin(psi*degree)*tan(theta*degree))/degree;
  der(theta) = level/r*cos(psi*degree)/degree;
  der(phi) = level/r*sin(psi*degree)/cos(theta*degree)/degree;
end CrossRange;
