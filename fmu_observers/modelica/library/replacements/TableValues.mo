within Modelica.Blocks.Tables.Internal;

function getTable1DValue
  input Modelica.Blocks.Types.ExternalCombiTable1D tableID;
  input Integer icol;
  input Real u;
  output Real y;
algorithm
  y := scalar(Modelica.Blocks.Tables.Own.value1D({u}, {tableID.columns[icol]}, tableID.smoothness,
    tableID.extrapolation, false, tableID.table, tableID.fileName <> "NoName", tableID.fileName,
    tableID.tableName, tableID.delimiter, tableID.nHeaderLines));
end getTable1DValue;

function getTable1DValueNoDer = getTable1DValue;
function getTable1DValueNoDer2 = getTable1DValue;
