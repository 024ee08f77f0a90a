model Office "An office floor: its rooms, and the building's mass"
  input Real TAmb(unit = "K", start = 283) "Outdoor air";
  input Real QCon(unit = "W") "Heat from the radiators";
  input Real I_GloHor_sat(unit = "W/m2") "Sunshine";
  input Real powEle(unit = "W") "Electric power";
  input Real prfOcc "Occupancy, from 0 to 1";
  input Real prfVen "Ventilation, off or on";

  output Real TZon(unit = "K", start = 293.7, nominal = 3) "Rooms";
  Real TInt(unit = "K", start = 293.7, nominal = 3) "Floors and walls";

  parameter Real cZon(unit = "J/K", min = 0) = 5e7 "Heat capacity of the rooms";
  parameter Real cInt(unit = "J/K", min = 0) = 3e8 "Heat capacity of the mass";
  parameter Real hWal(unit = "W/K", min = 0) = 1000 "From the rooms to outdoors";
  parameter Real hInt(unit = "W/K", min = 0) = 5000 "From the rooms to the mass";
  parameter Real hVen(unit = "W/K") = 500 "From the rooms to outdoors, by ventilation";
  parameter Real gA(unit = "m2") = 10 "Area that lets sunshine in";
  parameter Real qOcc(unit = "W") = 5000 "Heat of all the occupants";
protected
  Real gains(unit = "W") = QCon + powEle + gA*I_GloHor_sat + qOcc*prfOcc;
equation
  cZon*der(TZon) = (hWal + hVen*prfVen)*(TAmb - TZon) + hInt*(TInt - TZon) + gains;
  cInt*der(TInt) = hInt*(TZon - TInt);
end Office;
