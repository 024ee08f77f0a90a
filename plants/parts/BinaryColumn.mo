model BinaryColumn "Binary distillation column with constant molar overflow and holdups"
  // Stage 1 is a total condenser and stage n the reboiler.

  parameter Integer n(min = 3) = 12 "Number of stages";
  parameter Integer f(min = 2) = 8 "Feed stage";
  parameter Real alpha(unit = "1", min = 1) = 1.65 "Relative volatility";
  parameter Real H_top(unit = "mol", min = 0) = 5.5 "Holdup of the condenser";
  parameter Real H_tray(unit = "mol", min = 0) = 0.55 "Holdup of each tray";
  parameter Real H_bottom(unit = "mol", min = 0) = 5.5 "Holdup of the reboiler";
  constant Real period(unit = "s") = 60 "The unit of time in which the flows are given";

  input Real L(unit = "mol/min", start = 4.69, min = 0) "Reflux";
  input Real V(unit = "mol/min", start = 5.94, min = 0) "Boil-up";
  input Real F(unit = "mol/min", start = 1.65, min = 0) "Feed flow";
  input Real Z_F(unit = "1", start = 0.75, min = 0, max = 1, nominal = 1)
    "Light fraction of the feed";

  Real x[n](each unit = "1", start = fill(0.5, n), each fixed = true, each min = 0, each max = 1,
    each nominal = 1) "Light fraction of the liquid";
  Real y[n](each unit = "1", each min = 0, each max = 1, each nominal = 1)
    "Light fraction of the vapour";
  output Real x_top(unit = "1", min = 0, max = 1, nominal = 1) "Light fraction of the distillate";
  output Real x_bottom(unit = "1", min = 0, max = 1, nominal = 1) "Light fraction of the bottoms";
equation
  for i in 1:n loop
    y[i] = alpha*x[i]/(1 + (alpha - 1)*x[i]);
  end for;

  period*H_top*der(x[1]) = V*(y[2] - x[1]);
  for i in 2:f - 1 loop
    period*H_tray*der(x[i]) = L*(x[i - 1] - x[i]) + V*(y[i + 1] - y[i]);
  end for;
  period*H_tray*der(x[f]) = F*(Z_F - x[f]) + L*(x[f - 1] - x[f]) + V*(y[f + 1] - y[f]);
  for i in f + 1:n - 1 loop
    period*H_tray*der(x[i]) = (F + L)*(x[i - 1] - x[i]) + V*(y[i + 1] - y[i]);
  end for;
  period*H_bottom*der(x[n]) = (F + L)*(x[n - 1] - x[n]) + V*(x[n] - y[n]);

  x_top = x[1];
  x_bottom = x[n];
end BinaryColumn;
