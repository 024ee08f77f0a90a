model Column5 "Binary column of 5 stages"
  // Busvelle's habilitation thesis (2004), first paper, section 4. It starts at its steady state.
  extends BinaryColumn(
    n = 5,
    f = 3,
    alpha = 2,
    H_top = 40,
    H_tray = 10,
    H_bottom = 80,
    period = 1,
    L(unit = "mol/s", start = 0.2),
    V(unit = "mol/s", start = 0.244),
    F(unit = "mol/s", start = 0.1),
    Z_F(start = 0.45),
    x(start = {0.743313, 0.591486, 0.448084, 0.333811, 0.219540}));
end Column5;
