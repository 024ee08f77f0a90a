within Modelica.Blocks.Types;

record ExternalCombiTable1D "The library's clutches, brakes and gears keep their friction in these"
  String tableName, fileName;
  Real table[:, :];
  Integer columns[:];
  Smoothness smoothness;
  Extrapolation extrapolation = Extrapolation.LastTwoPoints;
  Boolean verboseRead = true;
  String delimiter = ",";
  Integer nHeaderLines = 0;
end ExternalCombiTable1D;
