model Vusse "The van de Vusse reactions in an isothermal stirred tank; minutes"
  parameter Real k1 = 0.833, k2 = 1.667, k3 = 0.167, A_in = 10;
  input Real D(start = 0.57);
  Real A(start = 3, min = 0), B(start = 1.12, min = 0);
equation
  der(A) = D*(A_in - A) - k1*A - k3*A^2;
  der(B) = k1*A - (k2 + D)*B;
end Vusse;
