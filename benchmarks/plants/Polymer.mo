model Polymer "Isothermal free-radical polymerisation of methyl methacrylate; hours"
  parameter Real Cm_in = 6, kI = 0.10225;
  input Real F_I(start = 0.0168);
  Real Cm(start = 5.5, min = 0) "Monomer", CI(start = 0.133, min = 0) "Initiator";
  Real D0(start = 0.00198, min = 0, nominal = 0.002), D1(start = 49.4, min = 0, nominal = 50);
  Real rate = 2.4568*Cm*sqrt(max(CI, 1e-9));
equation
  der(Cm) = 10*(Cm_in - Cm) - rate;
  der(CI) = 80*F_I - (10 + kI)*CI;
  der(D0) = 9.818e-4*rate + 1.097*kI*CI - 10*D0;
  der(D1) = 100.12*rate - 10*D1;
end Polymer;
