model BtxColumn "Benzene, toluene and p-xylene in a column whose stages sit at their bubble points"
  // Stage 1 is a total condenser, and stage n the reboiler. The mixture is ideal, the feed is a
  // boiling liquid, and the molar flows and holdups are constant.
  constant Integer n = 11, feedStage = 6;
  // Antoine's equation, for bar and K.
  constant Real A[3] = {4.01814, 4.07827, 4.14553};
  constant Real B[3] = {1203.835, 1343.943, 1474.403};
  constant Real C[3] = {-53.226, -53.773, -55.377};
  parameter Real P(unit = "bar") = 1.01325;
  parameter Real V(unit = "mol/s") = 1.4 "Boil-up";
  parameter Real F(unit = "mol/s") = 1 "Feed";
  parameter Real z[2](each min = 0, each max = 1) = {0.4, 0.35} "Benzene and toluene in the feed";
  final parameter Real holdup[n](each unit = "mol") = cat(1, {400}, fill(60, n - 2), {600});
  input Real L(unit = "mol/s", start = 1) "Reflux";
  Real x[n, 2](each min = 0, each max = 1, each nominal = 0.5, each fixed = true, start = {
    {0.9565, 0.0433}, {0.8941, 0.1044}, {0.7988, 0.1949}, {0.6721, 0.3054},
    {0.5293, 0.4036}, {0.3922, 0.4429}, {0.3006, 0.5245}, {0.2057, 0.6029},
    {0.1248, 0.6521}, {0.0662, 0.6447}, {0.0290, 0.5545}})
    "Benzene and toluene in the liquid";
  Real y[n, 2] "The same in the vapour";
  Real T[n](each unit = "K", each start = 370);
protected
  Real K[n, 3] "Vapour pressures over P";
  Real down[n - 1](each unit = "mol/s") "Liquid that leaves for the stage below";
equation
  for k in 1:n loop
    K[k] = {10^(A[i] - B[i]/(T[k] + C[i]))/P for i in 1:3};
    y[k] = K[k, 1:2] .* x[k];
    sum(y[k]) + K[k, 3]*(1 - sum(x[k])) = 1;
  end for;
  down = {if k < feedStage then L else L + F for k in 1:n - 1};
  holdup[1]*der(x[1]) = V*(y[2] - x[1]);
  for k in 2:n - 1 loop
    holdup[k]*der(x[k]) = down[k - 1]*x[k - 1] - down[k]*x[k] + V*(y[k + 1] - y[k])
      + (if k == feedStage then F else 0)*z;
  end for;
  holdup[n]*der(x[n]) = (L + F)*x[n - 1] - (L + F - V)*x[n] - V*y[n];
end BtxColumn;
