model BatchReactor "Heated batch reactor for A -> B -> C"
  // Busvelle's habilitation thesis (2004), section 5.2. The constants are our own.

  input Real u(unit = "1", start = 0, min = -1, max = 1, nominal = 1)
    "Heating, from full cooling to full heating";
  Real A(unit = "mol/l", start = 1, fixed = true, min = 0, nominal = 1) "Reactant";
  Real B(unit = "mol/l", start = 0, fixed = true, min = 0, nominal = 1) "Wanted product";
  output Real T(unit = "K", start = 340, fixed = true, min = 0, nominal = 350) "Temperature";
  Real k1(unit = "1/s", min = 0, nominal = 0.01) "Rate constant of A -> B";
  Real k2(unit = "1/s", min = 0, nominal = 0.005) "Rate constant of B -> C";

  parameter Real k1_ref(unit = "1/s", min = 0) = 0.01 "k1 at the reference temperature";
  parameter Real k2_ref(unit = "1/s", min = 0) = 0.005 "k2 at the reference temperature";
  parameter Real E1(unit = "J/mol", min = 0) = 5e4 "Activation energy of A -> B";
  parameter Real E2(unit = "J/mol", min = 0) = 1e5 "Activation energy of B -> C";
  parameter Real T_ref(unit = "K", min = 0) = 350 "Reference temperature";
  parameter Real heating_rate(unit = "K/s", min = 0) = 0.5 "Rise of temperature at full heating";
  constant Real R(unit = "J/(mol.K)") = 8.314 "Gas constant";
equation
  k1 = k1_ref*exp(-E1/R*(1/T - 1/T_ref));
  k2 = k2_ref*exp(-E2/R*(1/T - 1/T_ref));
  der(A) = -k1*A;
  der(B) = k1*A - k2*B;
  der(T) = heating_rate*u;
end BatchReactor;
