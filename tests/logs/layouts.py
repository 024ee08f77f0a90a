"""Layouts of historians, loggers, laboratories and weather stations, with invented values."""

from typing import NamedTuple

import pandas as pd

VALUES = [61.2, 61.59, 61.9, 62.29, 62.6, 62.99, 63.3, 63.69]
BAD_ROW = 3


class Layout(NamedTuple):
    """In `row`, t is the stamp, v the value, w another, i the row's number and q its rating."""

    head: str
    row: str
    column: str
    step: float = 1800
    start: str = "2025-03-18 22:30"
    unit: str = ""
    ratings: tuple[str, str] | None = None
    settings: dict | None = None
    """What nobody could tell from the file, and the refusal must name."""
    is_dated: bool = True

    @property
    def stamps(self):
        return pd.Timestamp(self.start) + pd.to_timedelta([self.step * i for i in range(8)], "s")

    @property
    def values(self):
        return [float("nan") if self.ratings and i == BAD_ROW else v for i, v in enumerate(VALUES)]

    @property
    def text(self):
        rows = []
        for i, (t, v) in enumerate(zip(self.stamps, VALUES, strict=True)):
            is_bad = bool(self.ratings) and i == BAD_ROW
            names = {
                "t": t,
                "i": i + 1,
                "v": 0 if is_bad else v,
                "c": str(0 if is_bad else v).replace(".", ","),
                "w": round(4.1 + 0.13 * i, 2),
                "q": self.ratings[is_bad] if self.ratings else "",
                "e": t + pd.Timedelta(seconds=self.step),
                "ms": t.microsecond // 1000,
                "unix": int(t.timestamp()),
                "hhmm": 100 * t.hour + t.minute,
                "h12": (t.hour - 1) % 12 + 1,
                "before": t - pd.Timedelta(seconds=1),
                "ending": t.hour or 24,
                "hhmm24": 100 * t.hour + t.minute or 2400,
                "days": (t - self.stamps[0].normalize()).days,
                "korean": "오후" if t.hour >= 12 else "오전",
                "letter": "p" if t.hour >= 12 else "a",
            }
            rows.append(self.row.format(**names))
        return "\n".join([self.head, *rows, ""])


LAYOUTS = {
    # Time in parts
    "NDBC buoy": Layout(
        "#YY  MM DD hh mm WDIR WSPD  ATMP\n#yr  mo dy hr mn degT m/s   degC",
        "{t:%Y %m %d %H %M} 120  {w}  {v}",
        "ATMP",
        unit="degC",
    ),
    "DWD hourly": Layout(
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor",
        "   433;{t:%Y%m%d%H};    3;  {v};  {w};eor",
        "TT_TU",
        3600,
        "2025-03-18 20:00",
    ),
    "KNMI hourly": Layout(
        "# SOURCE: a weather service\n# STN,YYYYMMDD,   HH,    T,    U",
        "  260,{before:%Y%m%d},   {ending},  {v},  {w}",
        "T",
        3600,
        "2025-03-18 20:00",
    ),
    "Campbell array": Layout(
        "ArrayID,Year_RTM,Day_RTM,Hour_Minute_RTM,AirT,Batt",
        "101,{before:%Y},{before:%j},{hhmm24},{v},{w}",
        "AirT",
    ),
    "Campbell TOA5": Layout(
        '"TOA5","Roof","CR1000","1031","Std.32","CPU:a.CR1","4062","Half"\n'
        '"TIMESTAMP","RECORD","AirTC_Avg","BattV"\n"TS","RN","Deg C","Volts"\n"","","Avg","Smp"',
        '"{t:%F %T}",{i},{v},{w}',
        "AirTC_Avg",
        unit="degC",
    ),
    "AmeriFlux": Layout(
        "# Site: XX-Abc,,\nTIMESTAMP_START,TIMESTAMP_END,TA,TA_FLAG",
        "{t:%Y%m%d%H%M},{e:%Y%m%d%H%M},{v},{q}",
        "TA",
        ratings=("0", "2"),
    ),
    "NASA POWER": Layout(
        "-BEGIN HEADER-\nDates (month/day/year): 03/18/2025 through 03/19/2025\n-END HEADER-\n"
        "YEAR,MO,DY,HR,T2M",
        "{t.year},{t.month},{t.day},{t.hour},{v}",
        "T2M",
        3600,
        "2025-03-18 20:00",
    ),
    "PVGIS": Layout(
        "Latitude (decimal degrees):\t45.000\n\ntime,G(i),T2m", "{t:%Y%m%d:%H%M},{w},{v}", "T2m"
    ),
    "TMY3": Layout(
        '724666,"SOME AIRPORT",CO,-7.0,39.742,-105.179,1829\n'
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),Dry-bulb source",
        "{before:%m/%d/%Y},{ending:02}:00,{w},{v},A",
        "Dry-bulb",
        3600,
        "2025-03-18 20:00",
        "degC",
    ),
    "CIMIS": Layout(
        "Stn Id,Date,Hour (PST),Jul,Air Temp (F),qc,Wind Speed (mph),qc",
        "6,{before:%m/%d/%Y},{hhmm24:04},{before:%j},{v},{q},{w}, ",
        "Air Temp",
        3600,
        "2025-03-18 20:00",
        "degF",
        (" ", "M"),
    ),
    "Davis WeatherLink": Layout(
        "Date\tTime\tTemp Out\tHum", "{t:%m/%d/%y}\t{h12}:{t:%M}{letter}\t{v}\t{w}", "Temp Out"
    ),
    "German PLC": Layout(
        "Jahr;Monat;Tag;Stunde;Minute;Sekunde;Kessel in °C",
        "{t.year};{t.month};{t.day};{t.hour};{t.minute};{t.second};{c}",
        "Kessel",
        25,
        "2025-03-18 23:59",
        "degC",
    ),
    "hour, minute and AM/PM": Layout(
        "Date,Hour,Minute,AMPM,T1", "{t:%F},{h12},{t.minute},{t:%p},{v}", "T1"
    ),
    "stamp and an unnamed AM/PM": Layout("Time,,T1", "{t:%m/%d/%Y %I:%M:%S},{t:%p},{v}", "T1"),
    "Korean Windows": Layout("시간,T1", "{t:%F} {korean} {h12}:{t:%M:%S},{v}", "T1"),
    "stamp and milliseconds": Layout(
        "DateAndTime,T1,Milliseconds", "{t:%F %T},{v},{ms}", "T1", 0.25
    ),
    "packed date and time": Layout(
        "DATE,TIME,T1", "{t:%Y%m%d},{t:%H%M%S},{v}", "T1", 20, "2025-03-18 23:59"
    ),
    "HHMMSS without zeros": Layout(
        "Time,T1", "{t.hour}{t:%M%S},{v}", "T1", 20, "2025-03-18 09:59", is_dated=False
    ),
    "ROS seconds and nanoseconds": Layout(
        "stamp.sec,stamp.nanosec,T1", "{unix},{ms}000000,{v}", "T1", 0.25, is_dated=False
    ),
    "day count and clock": Layout("Day,Time,T1", "{days},{t:%T},{v}", "T1", is_dated=False),
    "span with d": Layout("Batch age,T1", "{days}d {t:%T},{v}", "T1", is_dated=False),
    "ISO duration": Layout("Elapsed,T1", "P{days}DT{t.hour}H{t.minute}M,{v}", "T1", is_dated=False),
    "syslog without a year": Layout("when,T1", "{t:%b %d %T},{v}", "T1", is_dated=False),
    "no year over New Year": Layout(
        "Datum;Zeit;T1", "{t:%d.%m.};{t:%R};{c}", "T1", start="2024-12-31 22:30", is_dated=False
    ),
    "ENTSO-E": Layout(
        '"MTU (UTC)","Load [MW]"', '"{t:%d.%m.%Y %R} - {e:%d.%m.%Y %R}","{v}"', "Load", unit="MW"
    ),
    "meter with from and to": Layout(
        "Datum;von;bis;Leistung kW", "{t:%d.%m.%Y};{t:%R};{e:%R};{c}", "Leistung", unit="kW"
    ),
    "date parts in Czech": Layout("Rok;Měsíc;Den;Hodina;Min.;T1", "{t:%Y;%m;%d;%H;%M};{c}", "T1"),
    "date parts in Finnish, day first": Layout(
        "Pv;Kk;Vuosi;Tunti;T1", "{t:%d;%m;%Y;%H};{c}", "T1", 3600, "2025-03-18 20:00"
    ),
    "hour in Polish": Layout("Data;Godzina;T1", "{t:%F;%H};{c}", "T1", 3600, "2025-03-18 20:00"),
    "milliseconds under any name": Layout("Zaman,Salise,T1", "{t:%F %T},{ms},{v}", "T1", 1.25),
    "milliseconds as a unit": Layout("Date,Time,Time (ms),T1", "{t:%F,%T},{ms},{v}", "T1", 1.25),
    "a fraction under any name": Layout("Time,Part,T1", "{t:%F %T},0.{ms:03},{v}", "T1", 0.25),
    "microseconds under any name": Layout("Time,Tick,T1", "{t:%F %T},{t:%f},{v}", "T1", 1.5),
    "afternoon in German": Layout(
        "Datum;Zeit;Hälfte;T1", "{t:%F};{h12}:{t:%M};nachm.;{c}", "T1", start="2025-03-18 14:00"
    ),
    "A and P without a name": Layout("Date,Time,,T1", "{t:%F},{h12}:{t:%M},{letter},{v}", "T1"),
    "NMEA time": Layout("UTC,T1", "{t:%H%M%S}.00,{v}", "T1", 30, is_dated=False),
    "Italian long table": Layout(
        "Data;Ora;Variabile;Valore;U.M.",
        "{t:%d/%m/%Y;%H.%M.%S};T1;{c};°C\n{t:%d/%m/%Y;%H.%M.%S};P1;2,5;bar",
        "T1",
        unit="degC",
    ),
    # Ratings
    "ratings in Chinese": Layout(
        "时间,位号,数值,质量", "{t:%F %T},T1,{v},{q}", "T1", ratings=("好", "坏")
    ),
    "ratings in Russian": Layout(
        "Время;T1;Качество", "{t:%F %T};{c};{q}", "T1", ratings=("Хорошее", "Плохое")
    ),
    "NOK without a name": Layout(
        "Time;T1;;T2;", "{t:%F %T};{c};{q};4;OK", "T1", ratings=("OK", "NOK")
    ),
    "USGS": Layout(
        "# Site 0000\n#\nagency_cd\tsite_no\tdatetime\ttz_cd\t69_00010\t69_00010_cd"
        "\n5s\t15s\t20d\t6s\t14n\t10s",
        "USGS\t0000\t{t:%F %R}\tUTC\t{v}\tP",
        "69_00010",
    ),
    "Wonderware": Layout(
        "DateTime,TagName,Value,vValue,Quality,QualityDetail,OPCQuality",
        "{t:%F %T},TT100.PV,{v},{v},{q}\n{t:%F %T},FT100.PV,{w},{w},0,192,192",
        "TT100.PV",
        ratings=("0,192,192", "1,24,24"),
    ),
    "Proficy": Layout(
        "[Data]\nTagname,TimeStamp,Value,DataQuality",
        "PLANT.TT1.F_CV,{t:%m/%d/%y %R},{v},{q}",
        "PLANT.TT1.F_CV",
        ratings=("Good", "Bad"),
    ),
    "Niagara": Layout(
        "history:Plant/Supply\n\nTimestamp,Trend Flags,Status,Value (°F)",
        "{t:%d-%b-%y %I:%M:%S %p} UTC,{{ }},{q},{v}",
        "Value",
        unit="degF",
        ratings=("{ok}", "{down}"),
    ),
    "Kepware": Layout(
        "id,_NAME,_NUMERICID,_VALUE,_TIMESTAMP,_QUALITY",
        "{i},Ch1.Dev1.TT1,0,{v},{t:%F %T}.000,{q}",
        "Ch1.Dev1.TT1",
        ratings=("192", "24"),
    ),
    "OPC UA client": Layout(
        "SourceTimestamp,DisplayName,Measured,StatusCode",
        "{t:%FT%T}Z,TT1,{v},{q}\n{t:%FT%T}Z,FT1,{w},0x00000000",
        "TT1",
        ratings=("0x00000000", "0x80310000"),
    ),
    "value and quality for each tag": Layout(
        "Time,FT1.Value,FT1.Q,TT1.Value,TT1.Q",
        "{t:%F %T},{w},192,{v},{q}",
        "TT1.Value",
        ratings=("192", "8"),
    ),
    "quality before each value": Layout(
        "Time,Quality,FT1,Quality,TT1",
        "{t:%F %T},Good,{w},{q},{v}",
        "TT1",
        ratings=("Good", "Bad (Comm Failure)"),
    ),
    "a rating called Condition": Layout(
        "Time,TT1,Condition", "{t:%F %T},{v},{q}", "TT1", ratings=("OK", "Sensor fault")
    ),
    "valid as true and false": Layout(
        "ts,TT1,is_valid", "{unix}000,{v},{q}", "TT1", ratings=("true", "false")
    ),
    "Swedish rating": Layout(
        "Datum;Tid (UTC);Lufttemperatur;Kvalitet",
        "{t:%F};{t:%T};{v};{q}",
        "Lufttemperatur",
        ratings=("G", "R"),
    ),
    "QARTOD codes": Layout(
        "time,sst,sst_qc", "{t:%FT%T}Z,{v},{q}", "sst", ratings=("1", "4"), settings={"good": 1}
    ),
    # Units
    "a Cyrillic C": Layout("Время;T1, °\u0421", "{t:%F %T};{c}", "T1", unit="degC"),
    "a Cyrillic C in brackets": Layout("Время;T1 (°\u0421)", "{t:%F %T};{c}", "T1", unit="degC"),
    "degrees in Italian": Layout("Data;T1 gradi C", "{t:%F %T};{c}", "T1", unit="degC"),
    "a star for degrees": Layout("Time,Temp *C", "{t:%F %T},{v}", "Temp", unit="degC"),
    "units under any name": Layout("Time,T1,Birim", "{t:%F %T},{v},°C", "T1", unit="degC"),
    "snake case": Layout("timestamp,temp_c,flow_kg_h", "{t:%F %T},{v},{w}", "temp_c", unit="degC"),
    "flow in words": Layout("Time,Feed flow l/min", "{t:%F %T},{v}", "Feed flow", unit="l/min"),
    "slash": Layout("Zeit;p / mbar;T / °C", "{t:%F %T};{c};20", "p", unit="mbar"),
    "unit before a statistic": Layout(
        "Time,Jacket (°F) Avg", "{t:%F %T},{v}", "Jacket (°F) Avg", unit="degF"
    ),
    "Lascar": Layout(
        "Freezer 2,Time,Celsius(°C),High Alarm,Serial Number",
        "{i},{t:%F %T},{v},80,",
        "Celsius",
        unit="degC",
    ),
    "Lutron": Layout(
        "Place\tDate\tTime\tCh1_Value\tCh1_Unit\tCh2_Value\tCh2_unit",
        "{i}\t{t:%Y/%m/%d}\t{t:%T}\t{w}\t%RH\t{v}\tDEGREE C",
        "Ch2_Value",
        unit="degC",
    ),
    "Wunderground": Layout(
        "Time,Temperature", "{t:%F %I:%M %p},{v}\xa0°F", "Temperature", unit="degF"
    ),
    "a balance": Layout("Time;Weight", "{t:%F %T};{c}g", "Weight", unit="g"),
    # Long tables
    "LabWare": Layout(
        "SAMPLE_NUMBER,SAMPLED_DATE,SAMPLING_POINT,ANALYSIS,NAME,FORMATTED_ENTRY,UNITS,STATUS",
        "10{i},{t:%F %R},R1,HPLC,Glucose,{v},g/l,A\n10{i},{t:%F %R},R1,HPLC,Ethanol,{w},g/l,A",
        "Glucose",
        unit="g/l",
    ),
    "LIMS with two points": Layout(
        "Sampled,Sample Point,Component,Result,Result Unit",
        "{t:%F %R},Top,Benzene,{v},%\n{t:%F %R},Bottom,Benzene,{w},%",
        "Benzene",
        unit="%",
        settings={"where": {"Sample Point": "Top"}},
    ),
    "Zabbix": Layout(
        "itemid,clock,value,ns", "23296,{unix},{v},{ms}000000", "23296", 0.25, is_dated=False
    ),
    "ThingsBoard": Layout(
        "entity_id,key,ts,bool_v,str_v,long_v,dbl_v",
        "a1,temp,{unix}000,,,,{v}\na1,count,{unix}000,,,{i},",
        "temp",
    ),
    "German long table": Layout(
        "Zeitpunkt;Messstelle;Messwert;Einheit;Güte",
        "{t:%d.%m.%Y %R};TIR 12;{c};°C;{q}\n{t:%d.%m.%Y %R};PIR 3;1,5;bar;gut",
        "TIR 12",
        unit="degC",
        ratings=("gut", "gestört"),
    ),
    "two devices in a wide table": Layout(
        "time,device,temperature",
        "{t:%F %T},north,{v}\n{t:%F %R}:07,south,{w}",
        "temperature",
        settings={"where": {"device": "north"}},
    ),
    # Headers
    "WinCC trend": Layout(
        '"FT1 Time";"FT1 ValueY";"TT1 Time";"TT1 ValueY"',
        "{e:%d.%m.%Y %T};4,5;{t:%d.%m.%Y %T};{c}",
        "TT1 ValueY",
    ),
    "Graphtec": Layout(
        'Vendor,"GRAPHTEC"\nModel,"GL240"\nSampling interval,500ms\nTotal data points,8\n'
        "AMP settings\nCH,Signal name,Input,Range,Filter,Span,,\n"
        'CH1,"CH 1",TEMP,TC_K,Off,2000.0,-200.0,[degC]\nCH2,"CH 2",DC,50V,Off,25.0,-25.0,[V]\n'
        "Data\nNumber,Date&Time,ms,CH1,CH2,Alarm1-10\nNO.,Time,ms,degC,V,A1234567890",
        "{i},{t:%Y/%m/%d %T},{ms},+ {v},+ {w},LLLLLLLLLL",
        "CH1",
        0.5,
        unit="degC",
    ),
    # Mixed kinds
    "Citect": Layout(
        "Date,Time,Milliseconds,TT1", "{t:%d/%m/%Y},{t:%I:%M:%S %p},{ms},{v}", "TT1", 0.25
    ),
    "Yokogawa GX": Layout(
        "Device Type,GX20\nSampling Interval,0.500,s\nCh,,,CH0001,CH0002\nTag,,,TT1,FT1\n"
        "Unit,,,°C,V\nDate,Time,sec,,",
        "{t:%Y/%m/%d},{t:%T},0.{ms:03},{v},{w}",
        "TT1",
        0.5,
        unit="degC",
    ),
    "Eurotherm": Layout(
        "Instrument,Name,Oven\nDate/Time,TT1,FT1\n,°C,l/h",
        "{t:%d/%m/%y %T},{v},{w}",
        "TT1",
        unit="degC",
    ),
    "SURFRAD": Layout(
        "year jday month day hour min dt temp qc_temp rh qc_rh",
        "{t:%Y %j %m %d %H %M} 1.5 {v} {q} {w} 0",
        "temp",
        ratings=("0", "1"),
        settings={"good": 0},
    ),
    "NREL MIDC": Layout(
        "Unnamed: 0,Year,DOY,MST,Air Temperature [deg C]",
        "0,{t:%Y},{t:%j},{hhmm},{v}",
        "Air Temperature",
        unit="degC",
    ),
    "CRN": Layout(
        "WBANNO UTC_DATE UTC_TIME T_CALC T_FLAG",
        "53131 {t:%Y%m%d %H%M} {v} {q}",
        "T_CALC",
        ratings=("0", "3"),
    ),
    "Environment Canada": Layout(
        '"Station","Date/Time (LST)","Year","Month","Day","Time (LST)","Temp (°C)","Temp Flag"',
        '"X","{t:%F %R}","{t:%Y}","{t:%m}","{t:%d}","{t:%R}","{v}","{q}"',
        "Temp",
        unit="degC",
        ratings=("", "M"),
    ),
    "EPA air data": Layout(
        "Site,Parameter Name,Date Local,Time Local,Sample Measurement,Units of Measure,Qualifier",
        "10,Temperature,{t:%F},{t:%R},{v},Degrees Fahrenheit,{q}\n10,Wind,{t:%F},{t:%R},{w},m/s,",
        "Temperature",
        unit="degF",
        ratings=("", "AN"),
    ),
    "PI with its flags": Layout(
        "tag,time,value,status,questionable,substituted",
        "TT1,{t:%F %T},{v},{q},False",
        "TT1",
        ratings=("0,False", "0,True"),
    ),
    "Honeywell PHD": Layout(
        "TagName,TimeStamp,Value,Confidence",
        "TT1.PV,{t:%F %T},{v},{q}",
        "TT1.PV",
        ratings=("100", "-1"),
    ),
    "DeltaV": Layout(
        "Timestamp,TT1/PV.CV,Parameter Status,Collection Status",
        "{t:%m/%d/%Y %T},{v},{q},Good",
        "TT1/PV.CV",
        ratings=("Good NonCascade", "Bad NotConnected"),
    ),
    "French long table": Layout(
        "Horodatage;Repère;Mesure;Unité;Qualité",
        "{t:%d/%m/%Y %R};TT1;{c};°C;{q}\n{t:%d/%m/%Y %R};PT1;1,5;bar;Bonne",
        "TT1",
        unit="degC",
        ratings=("Bonne", "Mauvaise"),
    ),
    "Spanish parts": Layout(
        "Fecha;Hora;Temperatura ºC",
        "{t:%d/%m/%Y};{t.hour};{c}",
        "Temperatura",
        3600,
        "2025-03-18 20:00",
        "degC",
    ),
    "hour ending": Layout(
        "Delivery Date,Hour Ending,Load",
        "{before:%m/%d/%Y},{ending:02}:00,{v}",
        "Load",
        3600,
        "2025-03-18 20:00",
    ),
    "Japanese stamps": Layout(
        "日時,温度(℃)", "{t:%Y年%m月%d日 %H時%M分%S秒},{v}", "温度", unit="degC"
    ),
    "stamps with a small h": Layout("Date;T1", "{t:%d/%m/%Y %Hh%M};{c}", "T1"),
    "ordinal stamps": Layout("Time,T1", "{t:%Y-%j %T},{v}", "T1"),
    "month by name": Layout("Day,Month,Year,Time,T1", "{t:%d,%b,%Y,%T},{v}", "T1"),
    "OPC quality as a bare code": Layout(
        "Time,TT1,Q1", "{t:%F %T},{v},{q}", "TT1", ratings=("192", "0")
    ),
    "units in braces and words": Layout(
        "Time,Reactor temperature in degrees Celsius",
        "{t:%F %T},{v}",
        "Reactor temperature",
        unit="degC",
    ),
    "unit and range": Layout("Time,PT1 (0-10 bar)", "{t:%F %T},{v}", "PT1", unit="bar"),
    "unit and place": Layout("Time;T (°C, inlet)", "{t:%F %T};{c}", "T", unit="degC"),
    "unit first": Layout("Time,[kPa] PT1", "{t:%F %T},{v}", "[kPa] PT1", unit="kPa"),
    "Prometheus": Layout(
        "__name__,instance,timestamp,value",
        "temp,a:9100,{unix}000,{v}\ntemp,b:9100,{unix}000,{w}",
        "temp",
        settings={"where": {"instance": "a:9100"}},
    ),
    "BioLector with cycles": Layout(
        "Cycle;Well;Filterset;Time;Cal",
        "{i};A01;Biomass;{t:%F %T};{c}\n{i};A01;pH;{t:%F %R}:40;7,01\n"
        "{i};A02;Biomass;{t:%F %R}:05;1,5",
        "A01",
        settings={"where": {"Filterset": "Biomass"}},
    ),
}
