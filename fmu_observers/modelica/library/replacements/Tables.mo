within Modelica.Blocks.Tables;

package Own "What these tables share. The functions are in modelica/tables/functions.py"
  partial block Data
    parameter Boolean tableOnFile = false annotation(Evaluate = true);
    parameter Real table[:, :] = fill(0.0, 0, 2);
    parameter String tableName = "NoName";
    parameter String fileName = "NoName";
    parameter String delimiter = ",";
    parameter Integer nHeaderLines = 0 annotation(Evaluate = true);
    parameter Modelica.Blocks.Types.Smoothness smoothness =
      Modelica.Blocks.Types.Smoothness.LinearSegments;
    parameter Modelica.Blocks.Types.Extrapolation extrapolation =
      Modelica.Blocks.Types.Extrapolation.LastTwoPoints;
    parameter Boolean verboseRead = true annotation(Evaluate = true);
    parameter Boolean verboseExtrapolation = false annotation(Evaluate = true);
  end Data;

  partial block Columns
    extends Data;
    parameter Integer columns[:] = 2:size(table, 2);
  protected
    parameter Real ends[2] =
      ends1D(table, tableOnFile, fileName, tableName, delimiter, nHeaderLines);
  end Columns;

  partial block Grid
    extends Data;
    final parameter Real u_min[2] = ends[1], u_max[2] = ends[2];
  protected
    parameter Real ends[2, 2] =
      ends2D(table, tableOnFile, fileName, tableName, delimiter, nHeaderLines);
  end Grid;

  function value1D
    input Real u[:];
    input Integer columns[:];
    input Modelica.Blocks.Types.Smoothness smoothness;
    input Modelica.Blocks.Types.Extrapolation extrapolation;
    input Boolean inTime;
    input Real table[:, :];
    input Boolean onFile;
    input String fileName, tableName, delimiter;
    input Integer nHeaderLines;
    output Real y[size(columns, 1)];
  external "builtin" y = table_1d(u, columns, smoothness, extrapolation, inTime, table, onFile,
    fileName, tableName, delimiter, nHeaderLines);
  end value1D;

  function value2D
    input Real u1, u2;
    input Modelica.Blocks.Types.Smoothness smoothness;
    input Modelica.Blocks.Types.Extrapolation extrapolation;
    input Real table[:, :];
    input Boolean onFile;
    input String fileName, tableName, delimiter;
    input Integer nHeaderLines;
    output Real y;
  external "builtin" y = table_2d(u1, u2, smoothness, extrapolation, table, onFile, fileName,
    tableName, delimiter, nHeaderLines);
  end value2D;

  function ends1D
    input Real table[:, :];
    input Boolean onFile;
    input String fileName, tableName, delimiter;
    input Integer nHeaderLines;
    output Real y[2];
  external "builtin" y = table_ends(table, onFile, fileName, tableName, delimiter, nHeaderLines);
  end ends1D;

  function ends2D
    input Real table[:, :];
    input Boolean onFile;
    input String fileName, tableName, delimiter;
    input Integer nHeaderLines;
    output Real y[2, 2];
  external "builtin" y = table_2d_ends(table, onFile, fileName, tableName, delimiter, nHeaderLines);
  end ends2D;
end Own;

block CombiTable1Ds "Columns of a table, all at one input"
  extends Own.Columns;
  final parameter Integer nout = size(columns, 1);
  final parameter Real u_min = ends[1], u_max = ends[2];
  Modelica.Blocks.Interfaces.RealInput u;
  Modelica.Blocks.Interfaces.RealOutput y[nout];
equation
  y = Own.value1D({u}, columns, smoothness, extrapolation, false, table, tableOnFile, fileName,
    tableName, delimiter, nHeaderLines);
end CombiTable1Ds;

block CombiTable1Dv "Columns of a table, each at an input of its own"
  extends Own.Columns;
  final parameter Integer n = size(columns, 1);
  final parameter Real u_min = ends[1], u_max = ends[2];
  Modelica.Blocks.Interfaces.RealInput u[n];
  Modelica.Blocks.Interfaces.RealOutput y[n];
equation
  y = Own.value1D(u, columns, smoothness, extrapolation, false, table, tableOnFile, fileName,
    tableName, delimiter, nHeaderLines);
end CombiTable1Dv;

block CombiTable2Ds "A table of two inputs"
  extends Own.Grid;
  Modelica.Blocks.Interfaces.RealInput u1, u2;
  Modelica.Blocks.Interfaces.RealOutput y;
equation
  y = Own.value2D(u1, u2, smoothness, extrapolation, table, tableOnFile, fileName, tableName,
    delimiter, nHeaderLines);
end CombiTable2Ds;

block CombiTable2Dv "A table of two inputs, at several pairs of them"
  extends Own.Grid;
  parameter Integer n = 1;
  Modelica.Blocks.Interfaces.RealInput u1[n], u2[n];
  Modelica.Blocks.Interfaces.RealOutput y[n];
equation
  for k in 1:n loop
    y[k] = Own.value2D(u1[k], u2[k], smoothness, extrapolation, table, tableOnFile, fileName,
      tableName, delimiter, nHeaderLines);
  end for;
end CombiTable2Dv;

block CombiTable1D = CombiTable1Dv "Its name in version 3";
block CombiTable2D = CombiTable2Ds "Its name in version 3";
