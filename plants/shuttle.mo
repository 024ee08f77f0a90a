model Shuttle "Re-entry in a vertical plane, with constant gravity and a still Earth"
  extends ReentryGlider;

  input Real u(unit = "1", start = 1, min = 0, max = 1, nominal = 1) "Cosine of the bank angle";
equation
  der(v) = -g_0*sin(gamma) - drag;
  der(gamma) = cos(gamma)*(v/r - g_0/v) + lift*u/v;
end Shuttle;
