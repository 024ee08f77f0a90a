within Modelica.Blocks.Sources;

block CombiTimeTable "Columns of a table over time. A time that is given twice is a jump"
  extends Modelica.Blocks.Tables.Own.Columns;
  parameter Real offset[:] = {0};
  parameter Real timeScale(unit = "s") = 1, startTime(unit = "s") = 0;
  parameter Real shiftTime(unit = "s") = startTime;
  parameter Modelica.Blocks.Types.TimeEvents timeEvents = Modelica.Blocks.Types.TimeEvents.Always
    "Without effect: each point is a time event" annotation(Evaluate = true);
  final parameter Integer nout = max(size(columns, 1), size(offset, 1));
  final parameter Real t_minScaled = ends[1], t_maxScaled = ends[2];
  final parameter Real t_min(unit = "s") = ends[1]*timeScale, t_max(unit = "s") = ends[2]*timeScale;
  Modelica.Blocks.Interfaces.RealOutput y[nout];
equation
  y = (if size(offset, 1) == 1 then fill(offset[1], nout) else offset)
    + (if time < startTime then zeros(nout) else Modelica.Blocks.Tables.Own.value1D(
      {(time - shiftTime)/timeScale}, columns, smoothness, extrapolation, true, table, tableOnFile,
      fileName, tableName, delimiter, nHeaderLines));
end CombiTimeTable;

block TimeTable "One column over time, joined by straight lines"
  parameter Real table[:, 2] = fill(0.0, 0, 2);
  parameter Real offset = 0;
  parameter Real timeScale(unit = "s") = 1, startTime(unit = "s") = 0;
  parameter Real shiftTime(unit = "s") = startTime;
  Modelica.Blocks.Interfaces.RealOutput y;
equation
  {y} = {offset} + (if time < startTime then {0} else Modelica.Blocks.Tables.Own.value1D(
    {(time - shiftTime)/timeScale}, {2}, Modelica.Blocks.Types.Smoothness.LinearSegments,
    Modelica.Blocks.Types.Extrapolation.LastTwoPoints, true, table, false, "", "", "", 0));
end TimeTable;
