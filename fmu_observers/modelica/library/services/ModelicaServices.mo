package ModelicaServices "What each tool supplies to the standard library"
  package Machine
    constant Real eps = 2.220446049250313e-16;
    constant Real small = 2.2250738585072014e-308;
    constant Real inf = 1.7976931348623157e308;
    constant Integer Integer_inf = 2147483647;
  end Machine;

  package Types
    type SolverMethod = String;
  end Types;
end ModelicaServices;
