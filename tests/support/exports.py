"""Files in the layouts of public exports, each written from the streams that it must give."""

from dataclasses import dataclass

import pandas as pd

HOURS = pd.date_range("2024-02-14", periods=48, freq="h")
HALF_HOURS = pd.date_range("2024-02-14", periods=96, freq="30min")
QUARTER_HOURS = pd.date_range("2024-02-14", periods=192, freq="15min")
DAYS = pd.date_range("2024-02-10", periods=14)
MONTHS = pd.date_range("2021-01-01", periods=24, freq="MS")
QUARTERS = pd.date_range("2021-01-01", periods=8, freq="QS")
YEARS = pd.date_range("2015-01-01", periods=6, freq="YS")
WEEKS = pd.date_range("2023-12-04", periods=10, freq="7D")
HOUR = pd.Timedelta(hours=1)


def local(start, zone, periods=48, freq="h"):
    return pd.date_range(start, periods=periods, freq=freq, tz=zone)


BERLIN_AUTUMN = local("2024-10-26", "Europe/Berlin")
BERLIN_SPRING = local("2024-03-30", "Europe/Berlin")
NEW_YORK_AUTUMN = local("2024-11-02", "America/New_York")


@dataclass
class Export:
    text: str
    streams: pd.DataFrame


def value(row, stream=0):
    return 100 * stream + row + 0.25


def streams(times, names):
    columns = {name: [value(row, k) for row in range(len(times))] for k, name in enumerate(names)}
    return pd.DataFrame(columns, times)


def export(head, row, times, names, *, ids=("",), foot="", comma=False):
    """`row` is a format of the time `t`, the `id`, the values `a`, `b` and `c`, and a few more."""
    width = len(names) // len(ids)
    lines = []
    for n, t in enumerate(times):
        step = times[1] - times[0]
        for k, name in enumerate(ids):
            cells = [str(value(n, k * width + j)) for j in range(3)]
            a, b, c = (cell.replace(".", "," if comma else ".") for cell in cells)
            facts = {"t": t, "end": t + step, "n": n, "id": name, "a": a, "b": b, "c": c}
            facts |= {"flag": "E" if n % 5 == 3 else "A", "hour": t.hour + 1, "q": t.quarter}
            facts["period"] = (t - t.normalize()) // step + 1
            facts |= {"epoch": int(t.timestamp()), "epoch_end": int((t + step).timestamp())}
            facts["utc"] = t.tz_convert("UTC") if t.tz else t
            lines.append(row.format(**facts))
    return Export("\n".join([head, *lines, foot]), streams(times, names))


def across(head, lead, times, per_row, names, *, ids=("",), tail="", sep=","):
    """A row for each `per_row` times."""
    lines = [head]
    for first in range(0, len(times), per_row):
        for k, name in enumerate(ids):
            cells = [str(value(n, k)) for n in range(first, first + per_row)]
            lines.append(lead.format(t=times[first], id=name) + sep.join(cells) + tail)
    return Export("\n".join(lines), streams(times, names))


def staggered(head, row, ids, seconds=7):
    """Each series has times of its own."""
    parts = [
        streams(HOURS[:12] + pd.Timedelta(seconds=seconds * k), ids)[name]
        for k, name in enumerate(ids)
    ]
    rows = sorted((t, part.name, a) for part in parts for t, a in part.items())
    lines = [row.format(t=t, id=name, a=a) for t, name, a in rows]
    return Export("\n".join([head, *lines]), pd.concat(parts, axis=1, sort=True))


def edited(original, old, new):
    assert old in original.text
    return Export(original.text.replace(old, new), original.streams)


def clocks(times, pattern, sep=","):
    return sep.join(pattern.format(t=t, end=t + (times[1] - times[0])) for t in times)


def numbered(pattern, last, first=1):
    return ",".join(pattern.format(number) for number in range(first, last + 1))


PLAIN = export("time,a,b", "{t},{a},{b}", HOURS, ["a", "b"])
SECOND_DAY = "\n2024-02-15 00:00:00"

METERS = {
    "preamble, constant text and an end time": export(
        "Name,B SMITH\nAccount Number,5501234567\nReading Start,2/14/2024 00:00\nTotal Usage,12.5\n"
        "\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),NOTES",
        "Electric usage,{t:%Y-%m-%d},{t:%H:%M},{t:%H}:59,{a},{b},",
        HOURS,
        ["IMPORT (kWh)", "EXPORT (kWh)"],
    ),
    "start and end last, with offsets": export(
        "Consumption (kWh), Start, End",
        "{a}, {t:%Y-%m-%dT%H:%M:%S%z}, {end:%Y-%m-%dT%H:%M:%S%z}",
        BERLIN_AUTUMN,
        ["Consumption (kWh)"],
    ),
    "end before start": export("To,From,kWh", "{end},{t},{a}", HOURS, ["kWh"]),
    "serial numbers and two registers": export(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        "10098765432,000000000031234567,{a},{id},{t:%d-%m-%Y %H:%M}",
        HALF_HOURS,
        ["Import (kW)", "Export (kW)"],
        ids=["Import (kW)", "Export (kW)"],
    ),
    "dates and clocks apart, with flags": export(
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Register;Volume;"
        "Eenheid;Validatiestatus;Omschrijving",
        '{t:%d-%m-%Y;%H:%M:%S};{end:%d-%m-%Y;%H:%M:%S};="541448800000000123";1SAG11;{id};{a};kWh;'
        "{flag};",
        QUARTER_HOURS,
        ["Afname", "Injectie"],
        ids=["Afname", "Injectie"],
        comma=True,
    ),
    "a dated table of details above": export(
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Unite;Pas en minutes\n"
        "12345678901234;Courbe de charge;14/02/2024;16/02/2024;W;30\nHorodate;Valeur",
        "{t:%Y-%m-%dT%H:%M:%S%z};{a}",
        local("2024-02-14", "Europe/Paris"),
        ["Valeur"],
    ),
    "a date in the title": export(
        "Zähler 3;21.03.24;2\n;;\nDatum;Zeit;Stand", "{t:%d.%m.%y;%H:%M};{a}", HOURS, ["Stand"]
    ),
    "hours 1 to 24 and a method": export(
        "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion",
        "ES0021000000000001AB;{t:%d/%m/%Y};{hour};{a};{flag}",
        HOURS,
        ["Consumo_kWh"],
        comma=True,
    ),
    "a date of revision": export(
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL",
        "'10443720000000001,{t:%m/%d/%Y},{t:%m/%d/%Y} 23:31:00,{t:%H:%M},{end:%H:%M},{a},{flag}",
        QUARTER_HOURS,
        ["USAGE_KWH"],
    ),
    "long codes under unknown headings": export(
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Alkuaika;Määrä;Laatu",
        "643000000000000017;8716867000030;PT1H;{t:%Y-%m-%dT%H:%M:%S}Z;{a};OK",
        HOURS.tz_localize("UTC"),
        ["Määrä"],
        comma=True,
    ),
    "a meter number and a duration": export(
        "Meter Number,Date,Start Time,Duration,Consumption,Generation",
        "05512345,{t:%m/%d/%Y,%I:%M %p},60,{a},{b}",
        HOURS,
        ["Consumption", "Generation"],
    ),
    "a title and the header for each day": edited(
        export("Period,Usage,Quality", '"{t} to {end}",{a},{flag}', HOURS, ["Usage"]),
        '\n"2024-02-15 00:00:00 to',
        '\n\nData for period starting: 2024-02-15\nPeriod,Usage,Quality\n"2024-02-15 00:00:00 to',
    ),
    "clocks from and to, and trailing separators": export(
        "Datum;Zeit von;Zeit bis;Verbrauch [kWh];;",
        "{t:%d.%m.%Y;%H:%M:%S};{end:%H:%M:%S};{a};;;",
        QUARTER_HOURS,
        ["Verbrauch [kWh]"],
        comma=True,
    ),
    "units in the cells": export("time,use,heat", "{t},{a} kWh,{b}°C", HOURS, ["use", "heat"]),
    "epoch start and end": export(
        "start,end,kwh", "{epoch},{epoch_end},{a}", HOURS.tz_localize("UTC"), ["kwh"]
    ),
    "a column for each quarter of an hour": across(
        "Giorno;" + clocks(QUARTER_HOURS[:96], "{t:%H:%M}-{end:%H:%M}", ";") + ";",
        "{t:%d/%m/%Y};",
        QUARTER_HOURS,
        96,
        ["value"],
        tail=";",
        sep=";",
    ),
    "half-hours that end at midnight, for each customer": across(
        "Customer,Postcode,Category,date,"
        + clocks(HALF_HOURS[1:49], "{t.hour}:{t:%M}")
        + ",Quality",
        "{id},{t:%d/%m/%Y},",
        HALF_HOURS + pd.Timedelta(minutes=30),
        48,
        ["1/GC", "1/GG", "2/GC"],
        ids=["1,2076,GC", "1,2076,GG", "2,2259,GC"],
        tail=",",
    ),
    "numbered hours and a daily total": across(
        "Date," + numbered("H{:02}", 24) + ",Total",
        "{t:%Y-%m-%d},",
        HOURS,
        24,
        ["value"],
        tail=",9",
    ),
    "hours by the clock of twelve": across(
        "Date," + clocks(HOURS[:24], "{t:%I %p}"), "{t:%Y-%m-%d},", HOURS, 24, ["value"]
    ),
    "hours from nought": across(
        "date," + numbered("{}", 23, 0), "{t:%Y-%m-%d},", HOURS, 24, ["value"]
    ),
    "hours as four digits": across(
        "date," + clocks(HALF_HOURS[:48], "{t:%H%M}"), "{t:%Y-%m-%d},", HALF_HOURS, 48, ["value"]
    ),
    "hours with a unit": across(
        "date," + clocks(HOURS[:24], "kWh {t:%H:%M}"), "{t:%Y-%m-%d},", HOURS, 24, ["kWh"]
    ),
}
METERS["hours 1 to 24 and a method"].streams.index += HOUR

GRIDS = {
    "a range, a zone in its heading, and rows a field short": export(
        '"MTU (CET/CEST)","Price [EUR/MWh]","Currency","BZN|FR"',
        '"{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{a}","EUR"',
        BERLIN_AUTUMN,
        ["Price [EUR/MWh]"],
    ),
    "an empty row for the skipped hour": edited(
        export(
            "Time (CET/CEST),Load",
            "{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M},{a}",
            BERLIN_SPRING,
            ["Load"],
        ),
        "\n31.03.2024 03:00 -",
        "\n31.03.2024 02:00 - 31.03.2024 03:00,n/e\n31.03.2024 03:00 -",
    ),
    "the zone marked only in the hour that comes twice": edited(
        export(
            "MTU (CET/CEST),Area,Price",
            "{t:%d/%m/%Y %H:%M:%S} - {end:%d/%m/%Y %H:%M:%S},BZN|AT,{a}",
            BERLIN_AUTUMN,
            ["Price"],
        ),
        "27/10/2024 02:00:00 - 27/10/2024 02:00:00",
        "27/10/2024 02:00:00 (CEST) - 27/10/2024 02:00:00 (CET)",
    ),
    "an ISO interval": export(
        "interval,mw",
        "{t:%Y-%m-%dT%H:%M}Z/{end:%Y-%m-%dT%H:%M}Z,{a}",
        HOURS.tz_localize("UTC"),
        ["mw"],
    ),
    "settlement periods": export(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD",
        "{t:%d-%b-%Y},{period},{a},{b}",
        HALF_HOURS[:70],
        ["ND", "TSD"],
    ),
    "trading periods at several nodes": export(
        "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour",
        "{t:%Y-%m-%d},{period},{id},{a}",
        HALF_HOURS,
        ["BEN2201", "OTA2201"],
        ids=["BEN2201", "OTA2201"],
    ),
    "96 periods": export("Date,Period,MW", "{t:%Y-%m-%d},{period},{a}", QUARTER_HOURS, ["MW"]),
    "half-hours under the heading HH": export(
        "Date,HH,kWh", "{t:%Y-%m-%d},{period},{a}", HALF_HOURS, ["kWh"]
    ),
    "a period beside the full time": export(
        "StartTime,SettlementPeriod,Demand", "{t},{period},{a}", HALF_HOURS, ["Demand"]
    ),
    "trading periods across": across(
        "Site_Code,Fuel_Code,Trading_date," + numbered("TP{}", 50),
        "{id},Hydro,{t:%Y-%m-%d},",
        HALF_HOURS,
        48,
        ["ARA", "BEN"],
        ids=["ARA", "BEN"],
        tail=",,",
    ),
    "a zone for each row, a name and its number": export(
        '"Time Stamp","Time Zone","Name","PTID","Load"',
        '"{t:%m/%d/%Y %H:%M:%S}","{t:%Z}",{id},{a}',
        local("2024-11-02", "America/New_York", 288),
        ["CAPITL", "WEST"],
        ids=["CAPITL,61757", "WEST,61752"],
    ),
    "a zone for the start and the end": export(
        "Datum;von;Zeitzone von;bis;Zeitzone bis;Nord (MW)",
        "{t:%d.%m.%Y;%H:%M;%Z};{end:%H:%M;%Z};{a}",
        BERLIN_AUTUMN,
        ["Nord (MW)"],
        comma=True,
    ),
    "local time before UTC": export(
        "HourDK;HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR",
        "{t:%Y-%m-%d %H:%M};{utc:%Y-%m-%d %H:%M};{id};{a};{b}",
        BERLIN_AUTUMN,
        ["DK1/SpotPriceDKK", "DK1/SpotPriceEUR", "DK2/SpotPriceDKK", "DK2/SpotPriceEUR"],
        ids=["DK1", "DK2"],
        comma=True,
    ),
    "a date and an hour's number before the times": export(
        "Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,Demand",
        "PJM,{t:%Y-%m-%d},{hour},{t:%Y-%m-%d %H:%M},{utc:%Y-%m-%d %H:%M},{a}",
        NEW_YORK_AUTUMN,
        ["Demand"],
    ),
    "an offset in the heading, and units": export(
        "Date (GMT+1),Load,Solar\n,Power (MW),Power (MW)",
        "{t:%Y-%m-%dT%H:%M},{a},{b}",
        local("2024-07-14", "Etc/GMT-1"),
        ["Load", "Solar"],
    ),
    "a zone's name after each time": export(
        "time,mw", "{t:%Y-%m-%d %H:%M %Z},{a}", local("2024-11-02", "America/Chicago"), ["mw"]
    ),
    "constant text at both ends": export(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        "VIC1,{t:%Y/%m/%d %H:%M:%S},{a},{b},TRADE",
        HALF_HOURS,
        ["TOTALDEMAND", "RRP"],
    ),
    "hours as ranges under no heading": export(
        ";Hours;SYS;SE1",
        "{t:%d-%m-%Y};{t:%H} - {end:%H};{a};{b}",
        HOURS,
        ["SYS", "SE1"],
        comma=True,
    ),
}

WEATHER = {
    "a zone in a table of details": export(
        "latitude,longitude,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "35.7,139.7,32400,Asia/Tokyo,GMT+9\n\ntime,temperature_2m (°C),rain (mm)",
        "{t:%Y-%m-%dT%H:%M},{a},{b}",
        local("2024-02-14", "Asia/Tokyo"),
        ["temperature_2m (°C)", "rain (mm)"],
    ),
    "one offset kept through a clock change": export(
        "utc_offset_seconds,timezone\n3600,Europe/Berlin\n\ntime,wind",
        "{t:%Y-%m-%dT%H:%M},{a}",
        local("2024-03-30", "Etc/GMT-1"),
        ["wind"],
    ),
    "a zone in a comment": export(
        "# Station: Dock\n# Time zone: Pacific/Auckland\ntime,wind",
        "{t:%Y-%m-%d %H:%M},{a}",
        local("2024-04-06", "Pacific/Auckland"),
        ["wind"],
    ),
    "a zone as Windows labels it": export(
        'Time Zone:,"(UTC+01:00) Amsterdam, Berlin"\n\ntime,wind',
        "{t:%Y-%m-%d %H:%M},{a}",
        local("2024-07-14", "Europe/Amsterdam"),
        ["wind"],
    ),
    "a zone for each of two columns": export(
        '"# Units: time in UTC, local_time in Europe/London"\ntime,local_time,wind',
        "{t:%Y-%m-%d %H:%M},{end:%Y-%m-%d %H:%M},{a}",
        local("2024-07-14", "UTC"),
        ["wind"],
    ),
    "a region that is spelt like a zone": export(
        "Load by hour in WEST\ntime,load", "{t},{a}", HOURS, ["load"]
    ),
    "a zone in a sentence below": export(
        "time,wind",
        "{t:%Y-%m-%d %H:%M},{a}",
        local("2024-07-14", "America/Los_Angeles"),
        ["wind"],
        foot="All times are in Pacific Time.",
    ),
    "the zone of the export, not of the rows": export(
        "Generated on 2024-03-01 10:00 CET\ntime,wind", "{t},{a}", HOURS, ["wind"]
    ),
    "a zone in hours, and times in five parts": export(
        "Source,Location ID,Time Zone,Elevation,Local Time Zone\nNSRDB,1234,-7,1820,-6\n"
        "Year,Month,Day,Hour,Minute,GHI",
        "{t.year},{t.month},{t.day},{t.hour},{t.minute},{a}",
        local("2024-02-14", "Etc/GMT+7", freq="30min"),
        ["GHI"],
    ),
    "short headings for the parts, and a zone in prose": export(
        "-BEGIN HEADER-\nDates (month/day/year): 02/14/2024 through 02/15/2024 in UTC\n"
        "-END HEADER-\nYEAR,MO,DY,HR,T2M",
        "{t.year},{t.month},{t.day},{t.hour},{a}",
        HOURS.tz_localize("UTC"),
        ["T2M"],
    ),
    "the day of the year": export("YEAR,DOY,T2M", "{t.year},{t.dayofyear},{a}", DAYS, ["T2M"]),
    "one station, several quantities": export(
        "STATION,NAME,LATITUDE,DATE,PRCP,PRCP_ATTRIBUTES,TMAX,WT01",
        'USW00012345,"FIELD, OR US",45.6,{t:%Y-%m-%d},{a},",,W,2400",{b},',
        DAYS,
        ["PRCP", "TMAX"],
    ),
    "two stations, several quantities": export(
        "STATION,NAME,DATE,PRCP,TMAX",
        "{id},{t:%Y-%m-%d},{a},{b}",
        DAYS,
        ["US1/PRCP", "US1/TMAX", "US2/PRCP", "US2/TMAX"],
        ids=["US1,FIELD", "US2,HARBOUR"],
    ),
    "compact hours and an end mark": export(
        "STATIONS_ID;MESS_DATUM;TT_TU;RF_TU;eor",
        "       433;{t:%Y%m%d%H};  {a};  {b};eor",
        HOURS,
        ["TT_TU", "RF_TU"],
    ),
    "compact hours under a pattern": export(
        "NUM_POSTE;NOM_USUEL;LAT;AAAAMMJJHH;RR1",
        "75114001;PARIS;48.82;{t:%Y%m%d%H};{a}",
        HOURS,
        ["RR1"],
    ),
    "a header behind a comment sign": export(
        "# SOURCE: an institute\n# STN  LON(east)  NAME\n# 260  5.180  De Bilt\n"
        "# STN,YYYYMMDD,   HH,    T,    U\n#",
        "  {id},{t:%Y%m%d},   {t.hour},  {a},  {b}",
        HOURS,
        ["260/T", "260/U", "310/T", "310/U"],
        ids=["260", "310"],
    ),
    "several tables of details, and notes beside the first rows": edited(
        export(
            "Stationsnamn;Stationsnummer;Mäthöjd\nLund;53430;2.0\n\n"
            "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd;Latitud\n"
            "1961-01-01 00:00:00;2024-03-01 00:00:00;25.0;55.7\n\n"
            "Datum;Tid (UTC);Lufttemperatur;Kvalitet;;Tidsutsnitt:",
            "{t:%Y-%m-%d;%H:%M:%S};{a};G",
            HOURS.tz_localize("UTC"),
            ["Lufttemperatur"],
        ),
        ";0.25;G",
        ";0.25;G;;Kvalitetskontrollerade data",
    ),
    "the time and also its parts": export(
        "Longitude (x),Station Name,Climate ID,Date/Time (LST),Year,Month,Day,Time (LST),Temp,"
        "Temp Flag,Weather",
        "-79.4,CITY,6158355,{t:%Y-%m-%d %H:%M,%Y,%m,%d,%H:%M},{a},,{flag}",
        HOURS,
        ["Temp"],
    ),
    "columns set apart by spaces": export(
        "#YY  MM DD hh mm WSPD  GST\n#yr  mo dy hr mn m/s   m/s",
        "{t:%Y %m %d %H %M}  {a}  {b}",
        HALF_HOURS,
        ["WSPD", "GST"],
    ),
    "a row of field widths": export(
        "# Data provided for site 01646500\nagency_cd\tsite_no\tdatetime\ttz_cd\tflow\tflow_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s",
        "USGS\t01646500\t{t:%Y-%m-%d %H:%M\t%Z}\t{a}\tP",
        NEW_YORK_AUTUMN,
        ["flow"],
    ),
    "a logger's four header rows": export(
        '"TOA5","Mast","CR1000","4711"\n"TIMESTAMP","RECORD","AirT","RH"\n"TS","RN","Deg C","%"\n'
        '"","","Avg","Smp"',
        '"{t}",{n},{a},{b}',
        HOURS,
        ["AirT", "RH"],
    ),
    "a colon before the hour": export(
        "Latitude:\t45.0\n\ntime,G(i),T2m",
        "{t:%Y%m%d:%H%M},{a},{b}",
        HOURS,
        ["G(i)", "T2m"],
        foot="\nG(i): Global irradiance (W/m2)\nT2m: 2-m air temperature",
    ),
    "months across": across(
        "Global means\nYear," + clocks(MONTHS[:12], "{t:%b}") + ",J-D",
        "{t.year},",
        MONTHS,
        12,
        ["value"],
        tail=",***",
    ),
    "days across": across(
        "Year,Month," + numbered("{}", 31),
        "{t.year},{t.month},",
        pd.date_range("2024-07-01", "2024-08-31"),
        31,
        ["value"],
    ),
}

STATISTICS = {
    "a time of update beside the month": export(
        "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
        "ESTAT:Y(1.0),02/03/24 11:00:00,M,{id},{t:%Y-%m},{a},",
        MONTHS,
        ["AT", "BE"],
        ids=["AT", "BE"],
    ),
    "a time of update beside the year": export(
        "LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE",
        "02/03/24 11:00:00,{id},{t.year},{a}",
        YEARS,
        ["AT", "BE"],
        ids=["AT", "BE"],
    ),
    "two dimensions and their codes": export(
        "REF_DATE,GEO,Products,UOM,UOM_ID,SCALAR_ID,VECTOR,COORDINATE,VALUE,STATUS,DECIMALS",
        "{t:%Y-%m},{id},{a},,1",
        MONTHS,
        ["East/Food", "East/Rent", "West/Food"],
        ids=[
            "East,Food,Index,17,0,v1,1.1",
            "East,Rent,Index,17,0,v2,1.2",
            "West,Food,Index,17,0,v3,2.1",
        ],
    ),
    **{
        f"quarters as {spelling}": export("period,gdp", spelling + ",{a}", QUARTERS, ["gdp"])
        for spelling in ("{t.year}-Q{q}", "{t.year}Q{q}", "Q{q} {t.year}", "{t.year}K{q}")
    },
    **{
        f"months as {spelling}": export("month,cpi", spelling + ",{a}", MONTHS, ["cpi"])
        for spelling in ("{t:%YM%m}", "{t:%Y %b}", "{t:%Y%m}", "{t:%m/%Y}", "{t:%m.%Y}")
    },
    "years, quarters and months in one column": export(
        "Title,CPI\nCDID,D7G7\nRelease date,14-02-2024\n2021,2.6\n2022,9.1\n2021 Q1,0.6",
        "{t:%Y %b},{a}",
        MONTHS,
        ["CPI"],
    ),
    "ISO weeks": export("week,deaths", "{t:%G-W%V},{a}", WEEKS, ["deaths"]),
    "a year and a quarter": export("Year,Quarter,gdp", "{t.year},{q},{a}", QUARTERS, ["gdp"]),
    "a year and a month's name": export("Year,Month,cpi", "{t:%Y,%B},{a}", MONTHS, ["cpi"]),
    "a year and a coded month": export(
        "Series ID,Year,Period,Value", "CUUR0000SA0,{t:%Y,M%m},{a}", MONTHS, ["CUUR0000SA0"]
    ),
    "German months": edited(
        export("Monat;Index", "{t:%B %Y};{a}", MONTHS, ["Index"], comma=True), "March", "März"
    ),
    "years, for each country": export(
        "Entity,Code,Year,Share",
        "{id},{t.year},{a}",
        YEARS,
        ["Chad", "Peru"],
        ids=["Chad,TCD", "Peru,PER"],
    ),
    "years across": across(
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","Indicator Name",' + clocks(YEARS, '"{t.year}"') + ",",
        "{id},GDP,",
        YEARS,
        6,
        ["Chad", "Peru"],
        ids=["Chad,TCD", "Peru,PER"],
        tail=",",
    ),
    "quarters across, with footnotes": across(
        "freq,geo\\TIME_PERIOD\t" + clocks(QUARTERS, "{t.year}-Q{t.quarter} ", "\t"),
        "{id}\t",
        QUARTERS,
        8,
        ["Q,AT", "Q,BE"],
        ids=["Q,AT", "Q,BE"],
        sep=" \t",
        tail=" p",
    ),
    "dates across": across(
        "Province,Country,Lat," + clocks(DAYS, "{t.month}/{t.day}/{t:%y}"),
        "{id},",
        DAYS,
        14,
        ["Chad", "Yukon/Canada", "Quebec/Canada"],
        ids=[",Chad,15.4", "Yukon,Canada,64.2", "Quebec,Canada,52.9"],
    ),
}

SHAPES = {
    "shops by number, newest first": export(
        "Store,Date,Sales,Customers,StateHoliday",
        "{id},{t:%Y-%m-%d},{a},{b},{flag}",
        DAYS[::-1],
        ["1/Sales", "1/Customers", "2/Sales", "2/Customers"],
        ids=["1", "2"],
    ),
    "ids under an unknown heading": export(
        "Filiale,Datum,Umsatz", "{id},{t:%d.%m.%Y},{a}", DAYS, ["7", "9"], ids=["7", "9"]
    ),
    "two numeric ids": export(
        "date,store,item,sales",
        "{t:%Y-%m-%d},{id},{a}",
        DAYS,
        ["1/1", "1/2", "2/1", "2/2"],
        ids=["1,1", "1,2", "2,1", "2,2"],
    ),
    "numeric ids at their own times": staggered("sensor_id,ts,value", "{id},{t},{a}", ["4", "5"]),
    "devices that take turns": staggered("device,ts,kW", "{id},{t},{a}", ["1", "2", "3"], 1200),
    "unheaded ids at their own times": staggered("ts,Nr.,kW", "{t},{id},{a}", ["101", "102"]),
    "unheaded names at their own times": staggered("ts,Raum,kW", "{t},{id},{a}", ["Bad", "Flur"]),
    "ids that passed through floats": export(
        "sensor_id,time,kW", "{id},{t},{a}", HOURS, ["1", "2"], ids=["1.0", "2.0"]
    ),
    "quarters as names": export(
        "date,contract,price",
        "{t:%F},{id},{a}",
        DAYS,
        ["Q1 2025", "Q2 2025"],
        ids=["Q1 2025", "Q2 2025"],
    ),
    "units that take turns": staggered("ts,unit,MW", "{t},{id},{a}", ["G1", "G2"]),
    "a column for each date, a row for each hour": Export(
        "Time,"
        + clocks(DAYS[:3], "{t:%F}")
        + "\n"
        + "".join(f"{h}:00,{value(h)},{value(h + 24)},{value(h + 48)}\n" for h in range(24)),
        streams(pd.date_range(DAYS[0], periods=72, freq="h"), ["value"]),
    ),
    "a counter of rows": export("id,time,kW", "{n},{t},{a}", HOURS, ["kW"]),
    "the header again": edited(PLAIN, SECOND_DAY, "\ntime,a,b" + SECOND_DAY),
    "a subtotal": edited(PLAIN, SECOND_DAY, "\nSubtotal,282,2682" + SECOND_DAY),
    "a total first": edited(PLAIN, "time,a,b", "time,a,b\nTotal kWh,1140,5940"),
    "an unlabelled total": Export(PLAIN.text + ",1140,5940\n", PLAIN.streams),
    "an unlabelled mean, set apart": Export(PLAIN.text + ",,\n,23.75,123.75\n", PLAIN.streams),
    "several summaries": Export(PLAIN.text + "Min,0,100\nMax,47,147\nRows,48,\n", PLAIN.streams),
    "a dated note below": Export(PLAIN.text + "Exported,2024-03-01\n", PLAIN.streams),
    "a separator after every row": edited(PLAIN, "5\n", "5,\n"),
    "another separator after every line": edited(PLAIN, "\n", ";\n"),
    "groups above the header": export(
        ",North,,South\ntime,in,out,in",
        "{t},{a},{b},{c}",
        HOURS,
        ["North/in", "North/out", "South/in"],
    ),
    "groups in the time's row": export(
        "time,North,,South\n,in,out,in",
        "{t},{a},{b},{c}",
        HOURS,
        ["North/in", "North/out", "South/in"],
    ),
    "units that tell columns apart": export(
        "time,Use,Use\n,kWh,kW", "{t},{a},{b}", HOURS, ["Use/kWh", "Use/kW"]
    ),
    "units below an unusual heading": export(
        "Messpunkt,Bezug,Abgabe\n-,kWh,kW", "{t},{a},{b}", HOURS, ["Bezug", "Abgabe"]
    ),
    "two levels as pandas writes them": export(
        "Price,Close,Close,Open\nTicker,AAA,BBB,AAA\nDate,,,",
        "{t:%Y-%m-%d},{a},{b},{c}",
        DAYS,
        ["Close/AAA", "Close/BBB", "Open/AAA"],
    ),
    "a flag after each value": export(
        "time,a,Status,b,Status", "{t},{a},{flag},{b},{flag}", HOURS, ["a", "b"]
    ),
    "one heading twice": export("time,kWh,kWh", "{t},{a},{b}", HOURS, ["kWh", "kWh (2)"]),
}

EXPORTS = METERS | GRIDS | WEATHER | STATISTICS | SHAPES
