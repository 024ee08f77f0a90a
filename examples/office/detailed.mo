model DetailedOffice "An office floor: its air, the rooms with their furniture, and the building's mass"
  input Real TAmb(unit = "K", start = 283) "Outdoor air";
  input Real QCon(unit = "W") "Heat from the radiators";
  input Real I_GloHor_sat(unit = "W/m2") "Sunshine";
  input Real powEle(unit = "W") "Electric power";
  input Real prfOcc "Occupancy, from 0 to 1";
  input Real prfVen "Ventilation, off or on";

  output Real TZon(unit = "K", nominal = 3) "What the room sensors read";
  Real TRoo(unit = "K", start = 293.7, nominal = 3) "Rooms and furniture";
  Real TInt(unit = "K", start = 293.7, nominal = 3) "Floors and walls";
  Real dAir(unit = "K", start = 0, nominal = 1) "How much warmer the radiators keep the air";

  parameter Real cZon(unit = "J/K", min = 0) = 5e7 "Heat capacity of the rooms";
  parameter Real cInt(unit = "J/K", min = 0) = 3e8 "Heat capacity of the mass";
  parameter Real hWal(unit = "W/K", min = 0) = 1000 "From the rooms to outdoors";
  parameter Real hVen(unit = "W/K", min = 0) = 500 "The same, added by ventilation";
  parameter Real hInt(unit = "W/K", min = 0) = 5000 "From the rooms to the mass";
  parameter Real hOut(unit = "W/K", min = 0) = 300 "From the mass to outdoors";
  parameter Real gA(unit = "m2", min = 0) = 10 "Area that lets sunshine in";
  parameter Real qOcc(unit = "W", min = 0) = 5000 "Heat of all the occupants";
  parameter Real fEle(min = 0) = 1 "Share of the electric power that heats the rooms";
  parameter Real rAir(unit = "K/W", min = 0) = 1e-5 "Rise of the air per heat";
  parameter Real tauAir(unit = "s", min = 0) = 1800 "Time constant of that rise";
protected
  Real gains(unit = "W") = QCon + fEle*powEle + gA*I_GloHor_sat + qOcc*prfOcc;
equation
  cZon*der(TRoo) = (hWal + hVen*prfVen)*(TAmb - TRoo) + hInt*(TInt - TRoo) + gains;
  cInt*der(TInt) = hInt*(TRoo - TInt) + hOut*(TAmb - TInt);
  tauAir*der(dAir) = rAir*QCon - dAir;
  TZon = TRoo + dAir;
end DetailedOffice;
