model ColumnA "Skogestad's column A: 41 stages with liquid dynamics and level control"
  // Stage 1 is the reboiler and stage n a total condenser. It starts at its steady state.

  constant Integer n = 41 "Number of stages";
  constant Integer f = 21 "Feed stage";
  parameter Real alpha(unit = "1", min = 1) = 1.5 "Relative volatility";
  parameter Real M_0(unit = "kmol", min = 0) = 0.5 "Nominal holdup of each stage";
  parameter Real tau_L(unit = "min", min = 0) = 0.063 "Time constant of the liquid flow";
  parameter Real L_0(unit = "kmol/min", min = 0) = 2.70629296 "Nominal reflux";
  parameter Real F_0(unit = "kmol/min", min = 0) = 1 "Nominal feed flow";
  parameter Real D_0(unit = "kmol/min", min = 0) = 0.5 "Nominal distillate flow";
  parameter Real B_0(unit = "kmol/min", min = 0) = 0.5 "Nominal bottoms flow";
  parameter Real K_level(unit = "1/min", min = 0) = 10 "Gain of both level controllers";
  constant Real minute(unit = "s") = 60 "The unit of time in which the flows are given";

  input Real L(unit = "kmol/min", start = 2.70629296, min = 0) "Reflux";
  input Real V(unit = "kmol/min", start = 3.20629296, min = 0) "Boil-up";
  input Real F(unit = "kmol/min", start = 1, min = 0) "Feed flow, all liquid";
  input Real Z_F(unit = "1", start = 0.5, min = 0, max = 1, nominal = 1)
    "Light fraction of the feed";

  Real x[n](each unit = "1", each fixed = true, each min = 0, each max = 1, each nominal = 1,
    start = {
      0.01000000, 0.01426091, 0.01972359, 0.02669326, 0.03553113, 0.04665091, 0.06050536,
      0.07755781, 0.09823419, 0.12285385, 0.15154333, 0.18414706, 0.22015929, 0.25870701,
      0.29860668, 0.33849626, 0.37701507, 0.41298330, 0.44553303, 0.47416388, 0.49872493,
      0.52649476, 0.55776390, 0.59216060, 0.62903917, 0.66750674, 0.70649840, 0.74489017,
      0.78162560, 0.81582677, 0.84686637, 0.87439107, 0.89830162, 0.91870394, 0.93584847,
      0.95007115, 0.96174449, 0.97124167, 0.97891332, 0.98507463, 0.99000000})
    "Light fraction of the liquid";
  Real M[n](each unit = "kmol", each start = 0.5, each fixed = true, each min = 0,
    each nominal = 0.5) "Liquid holdup";
  Real y[n - 1](each unit = "1", each min = 0, each max = 1, each nominal = 1)
    "Light fraction of the vapour";
  Real liquid[n](each unit = "kmol/min", each nominal = 3) "Liquid flow down from the stage";
  output Real x_top(unit = "1", min = 0, max = 1, nominal = 1) "Light fraction of the distillate";
  output Real x_bottom(unit = "1", min = 0, max = 1, nominal = 1) "Light fraction of the bottoms";
  output Real D(unit = "kmol/min", nominal = 0.5) "Distillate flow";
  output Real B(unit = "kmol/min", nominal = 0.5) "Bottoms flow";
equation
  for i in 1:n - 1 loop
    y[i] = alpha*x[i]/(1 + (alpha - 1)*x[i]);
  end for;

  // Reboiler
  B = B_0 + K_level*(M[1] - M_0);
  liquid[1] = B;
  minute*der(M[1]) = liquid[2] - V - B;
  minute*M[1]*der(x[1]) = liquid[2]*(x[2] - x[1]) - V*(y[1] - x[1]);

  // Trays
  for i in 2:n - 1 loop
    liquid[i] = L_0 + (if i <= f then F_0 else 0) + (M[i] - M_0)/tau_L;
    minute*der(M[i]) = liquid[i + 1] - liquid[i] + (if i == f then F else 0);
    minute*M[i]*der(x[i]) = liquid[i + 1]*(x[i + 1] - x[i]) + V*(y[i - 1] - y[i])
      + (if i == f then F*(Z_F - x[i]) else 0);
  end for;

  // Condenser
  D = D_0 + K_level*(M[n] - M_0);
  liquid[n] = L;
  minute*der(M[n]) = V - L - D;
  minute*M[n]*der(x[n]) = V*(y[n - 1] - x[n]);

  x_top = x[n];
  x_bottom = x[1];
end ColumnA;
