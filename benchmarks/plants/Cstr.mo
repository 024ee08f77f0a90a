model Cstr "An exothermic stirred tank, with Henson and Seborg's constants; minutes"
  parameter Real q = 100, V = 100, rho = 1000, Cp = 0.239, dH = 5e4, ER = 8750, k0 = 7.2e10;
  parameter Real UA = 5e4, Caf = 1, Tf = 350;
  input Real Tc(start = 295);
  Real Ca(start = 0.92, min = 0), T(start = 318);
equation
  der(Ca) = q/V*(Caf - Ca) - k0*exp(-ER/T)*Ca;
  der(T) = q/V*(Tf - T) + dH/(rho*Cp)*k0*exp(-ER/T)*Ca + UA/(V*rho*Cp)*(Tc - T);
end Cstr;
