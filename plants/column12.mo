model Column12 "Methanol-ethanol column of 12 stages"
  // Hammouri, Targui and Armanet (2002), section 3. It starts at its steady state.
  extends BinaryColumn(
    n = 12,
    f = 8,
    x(start = {0.93000585, 0.88953536, 0.84223977, 0.78925097, 0.73261728, 0.67505746,
               0.61947090, 0.56837712, 0.47000139, 0.36710020, 0.27017424, 0.18748224}));
end Column12;
