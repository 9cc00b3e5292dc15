"""One synthetic record, written in the manner of many operators, through both clock changes of a year.

With its keys each table must read right. With any of them left out, it must read right or ask for that key.
"""

import numpy as np
import pandas as pd
import pytest

from pscopf.errors import InputError
from pscopf.io.tables.table import Series, read_table
from pscopf.study.uncertainty import TableFormat

BERLIN, CHICAGO, NEW_YORK = "Europe/Berlin", "America/Chicago", "America/New_York"
DE, EU, US, ISO = "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M", "%Y-%m-%d %H:%M"


class Row:
    """What a line may show. Times take strftime's codes, as in "{start:%H}"."""

    def __init__(self, start, step, value, previous):
        self.start, self.end, self.utc, self.mw = start, start + step, start.tz_convert("UTC"), value
        self.wall_end, self.issued = start.tz_localize(None) + step, self.utc - pd.Timedelta("4h")
        self.mwh, self.kw = value * (step / pd.Timedelta("1h")), value * 1000
        self.de_mw, self.de_mwh, self.kwh = (
            f"{value:.1f}".replace(".", ","),
            f"{self.mwh:.4f}".replace(".", ","),
            self.mwh * 1000,
        )
        self.period, self.hour = (start - start.normalize()) // step + 1, start.hour + 1
        self.quarter, self.summer = start.minute // 15 + 1, start.dst() // pd.Timedelta("1h")
        self.flag, self.dst, self.x = ("Y", " DST", "X") if start.fold else ("N", "", "")
        self.once = f"{start:%d.%m.%Y}" if previous is None or previous.date() != start.date() else ""
        is_change = start.utcoffset() != self.end.utcoffset() or start.fold or (start + pd.Timedelta("1h")).fold
        self.named, self.end_named = (f" ({each:%Z})" if is_change else "" for each in (start, self.end))


def record(zone, step):
    days = ("03-12", "11-05") if zone.startswith(("America", "Etc/GMT+")) else ("03-26", "10-29")
    starts = [pd.Timestamp(f"2023-{day}") + pd.Timedelta(days=shift) for day in days for shift in (0, 1)]
    spans = [pd.date_range(day, day + pd.Timedelta("1D"), freq=step, tz=zone, inclusive="left") for day in starts]
    times = spans[0].append(spans[1:])
    return pd.Series(np.random.default_rng(0).integers(20, 400, len(times)) / 10, times)


def table(name, zone, step, header, /, *lines, **keys):
    return pytest.param(zone, step, header, lines, keys, id=name)


SPAN = f"{{start:{DE}}} - {{wall_end:{DE}}}"
TABLES = [
    table("entsoe header", BERLIN, "15min", "MTU (CET/CEST),w [MW]", SPAN + ",{mw}"),
    table("entsoe cell", "Europe/Athens", "1h", "Area,MTU,w [MW]", "GR," + SPAN + " (EET/EEST),{mw}"),
    table("entsoe CET all year", BERLIN, "1h", "Time (CET),w [MW]", SPAN + ",{mw}"),
    table("entsoe long", BERLIN, "15min", "MTU (CET/CEST),Area,Production Type,Generation (MW)",
          *(f"{{start:{EU}}}{{named}} - {{end:{EU}}}{{end_named}},BZN|XX,{each}" for each in ("Solar,n/e", "w,{mw}")),
          farm_column="Production Type"),
    table("entsoe bulk", "UTC", "1h", "DateTime(UTC)\tResolutionCode\tw\tUpdateTime(UTC)",
          f"{{utc:{ISO}}}\tPT60M\t{{mw}}\t{{issued:{ISO}}}", time_column=1),
    table("elia", BERLIN, "15min", "Datetime;Region;Grid connection type;Measured & Upscaled;Monitored capacity",
          *("{start:%Y-%m-%dT%H:%M:%S%z};" + each for each in ("w;Dso;1.5;9", "w;Elia;{mw};40", "x;Elia;2;9")),
          column="Measured & Upscaled", farm_column="Region", where={"Grid connection type": "Elia"}),
    table("smard", BERLIN, "15min", "Datum von;Datum bis;w [MWh] Originalauflösungen",
          f"{{start:{DE}}};{{end:{DE}}};{{de_mwh}}", time_zone=BERLIN),
    table("smard 2020", BERLIN, "15min", "Date;Time of day;w[MWh]", "{start:%b %d, %Y;%I:%M %p};{mwh}",
          time_zone=BERLIN),
    table("50hertz", BERLIN, "15min", "Windenergie in MW\n\nDatum;Von;bis;MW;Onshore MW",
          "{start:%d.%m.%Y;%H:%M};{end:%H:%M};{de_mw};1,5", column=4, time_zone=BERLIN),
    table("tennet", BERLIN, "15min", "Datum;Position;prognostiziert [MW];tatsächlich [MW]", "{once};{period};3;{de_mw}",
          column="tatsächlich", time_zone=BERLIN),
    table("amprion", BERLIN, "15min", "Datum;Uhrzeit;8:00 Uhr Prognose [MW]",
          "{start:%d.%m.%Y;%H:%M}-{end:%H:%M};{de_mw}",
          column=3, time_zone=BERLIN),
    table("transnet", BERLIN, "15min", "Datum von;Uhrzeit von;Datum bis;Uhrzeit bis;w (MW)",
          "{start:%d.%m.%Y;%H:%M};{end:%d.%m.%Y;%H:%M};{de_mw}", time_zone=BERLIN),
    table("zone column", BERLIN, "15min", "Datum;von;Zeitzone von;bis;Zeitzone bis;w (MW)",
          "{start:%Y-%m-%d;%H:%M;%Z};{end:%H:%M;%Z};{de_mw}"),
    table("eirgrid", "Europe/Dublin", "15min", "DATE & TIME, FORECAST WIND(MW), ACTUAL WIND(MW), REGION",
          "{start:%d %B %Y %H:%M},-,{mw},All Island", column="ACTUAL WIND(MW)", time_zone="Europe/Dublin"),
    table("eirgrid offset", "Europe/London", "15min", "DateTime,GMT Offset,w", f"{{start:{ISO}}},{{summer}},{{mw}}"),
    table("ercot", CHICAGO, "1h", "DELIVERY_DATE,HOUR_ENDING,w,DSTFlag", "{start:%m/%d/%Y},{hour:02},{mw},{flag}",
          time_zone=CHICAGO),
    table("ercot stamps", CHICAGO, "1h", "Hour Ending,w", "{start:%m/%d/%Y} {hour:02}:00{dst},{mw}", time_zone=CHICAGO),
    table("ercot true ends", CHICAGO, "1h", "Time (Hour-Ending),Date,w", f"{{end:{US}}},{{start:%m/%d/%Y}},{{mw}}",
          time_zone=CHICAGO),
    table("ercot intervals", CHICAGO, "15min", "Delivery Date,Delivery Hour,Delivery Interval,w",
          "{start:%m/%d/%Y},{hour},{quarter},{mw}", time_zone=CHICAGO),
    table("iso-ne", NEW_YORK, "1h", "Date,Hr_End,w", "{start:%Y-%m-%d},{hour:02}{x},{mw}", time_zone=NEW_YORK),
    table("pjm", NEW_YORK, "1h", "datetime_beginning_ept,datetime_beginning_utc,area,wind_generation_mw",
          *("{start:%m/%d/%Y %I:%M:%S %p},{utc:%m/%d/%Y %I:%M:%S %p}," + each for each in ("WEST,1.5", "w,{mw}")),
          farm_column="area"),
    table("pjm forecast", NEW_YORK, "1h", "evaluated_at_utc,datetime_beginning_ept,datetime_ending_ept,w",
          f"{{issued:{US}}},{{start:{US}}},{{end:{US}}},{{mw}}", time_column="datetime_beginning_ept"),
    table("miso", "Etc/GMT+5", "1h", "Market Day,Hour Ending (EST),MWh", "{start:%m/%d/%Y},{hour},{mwh}", column=3),
    table("bpa", "America/Los_Angeles", "15min", "Wind at 15-min intervals\nAll times are Pacific Time\n\nDate/Time\tw",
          f"{{start:{US}}}\t{{mw}}"),
    table("aemo", "Australia/Brisbane", "30min",
          "C,NEMP.WORLD,DISPATCHSCADA\nI,DISPATCH,1,SETTLEMENTDATE,DUID,SCADAVALUE",
          *('D,DISPATCH,1,"{end:%Y/%m/%d %H:%M:%S}",' + each for each in ("w,{mw}", "x,0")),
          column="SCADAVALUE", farm_column="DUID", time_marks="end"),
    table("energinet", BERLIN, "1h", "HourUTC;HourDK;PriceArea;OffshoreWindLt100MW_MWh",
          *(f"{{utc:{ISO}}};{{start:{ISO}}};" + each for each in ("DK1;{de_mwh}", "DK2;1,5")),
          column="OffshoreWindLt100MW_MWh", where={"PriceArea": "DK1"}),
    table("energinet quarters", BERLIN, "15min", "TimeDK;TimeUTC;WindGe50kWMWh",
          f"{{start:{ISO}}};{{utc:{ISO}}};{{de_mwh}}",
          column=3),
    table("rte", BERLIN, "30min", "Périmètre;Date;Heure;Date et Heure;Eolien (MW)",
          "France;{start:%Y-%m-%d;%H:%M;%Y-%m-%dT%H:%M:%S%z};{mw}", column="Eolien"),
    table("elexon", "Europe/London", "30min", "publishTime,settlementDate,settlementPeriod,w",
          "{issued:%Y-%m-%dT%H:%MZ},{start:%Y-%m-%d},{period},{mw}", time_column="settlementDate",
          time_zone="Europe/London"),
    table("hours in turn", "Europe/Madrid", "1h", "Fecha;Hora;w", "{start:%d/%m/%Y};{period};{mw}",
          time_zone="Europe/Madrid"),
    table("offset in header", "Etc/GMT-1", "1h", "time (UTC+01:00),w", f"{{start:{ISO}}},{{mw}}"),
    table("place in header", BERLIN, "1h", "time [Europe/Berlin],w", f"{{start:{ISO}}},{{mw}}"),
    table("zone under header", "Etc/GMT-2", "15min", "time,w\nUTC+2,kWh", f"{{start:{ISO}}},{{kwh}}"),
    table("unknown zone", "Asia/Tokyo", "1h", "time (JST),w", f"{{start:{ISO}}},{{mw}}", time_zone="Asia/Tokyo"),
    table("two unnamed times", "UTC", "1h", "a,b,w", f"{{issued:{ISO}}},{{utc:{ISO}}},{{mw}}", time_column="b"),
    table("midnight closes", "UTC", "15min", "Datum;Zeit;w", "{start:%d.%m.%Y};{end:%H:%M};{mw}"),
    table("period end", "UTC", "30min", "period_end,w_kWh", "{end:%Y-%m-%dT%H:%MZ},{kwh}"),
    table("end in notes", "UTC", "1h", "# Stamps are hour-ending\ntime,w", f"{{end:{ISO}}},{{mw}}", time_marks="end"),
    table("iso span", BERLIN, "15min", "interval,w MWh", "{start:%Y-%m-%dT%H:%M%z}/{end:%Y-%m-%dT%H:%M%z},{mwh}"),
    table("unit column", "UTC", "15min", "time,w,Unit", f"{{utc:{ISO}}},{{mwh}},MWh"),
    table("unit in title", "UTC", "15min", "Einheit: MWh\ntime;w", f"{{utc:{ISO}}};{{de_mwh}}", unit="MWh"),
    table("unit first", "UTC", "15min", "time,MWh produced", f"{{utc:{ISO}}},{{mwh}}", column=2),
    table("unit spelled", "UTC", "15min", "time,Output in megawatt-hours", f"{{utc:{ISO}}},{{mwh}}", column=2),
    table("energy with no unit", "UTC", "15min", "time,Wind energy", f"{{utc:{ISO}}},{{mwh}}", column=2, unit="MWh"),
    table("energy per hour", "UTC", "15min", "time,w (MWh/h)", f"{{utc:{ISO}}},{{mw}}"),
    table("unit and key", "UTC", "15min", "time,w (MWh)", f"{{utc:{ISO}}},{{mwh}}", unit="MW"),
    table("no header", "UTC", "15min", "", "{utc:%d-%b-%Y %H:%M:%S};ACTUAL;{de_mw}", column=3, header=False),
]  # fmt: skip


def read(path, column=None, where=None, **form):
    return read_table(path, [Series("w", column, tuple((where or {}).items()))], TableFormat(**form))


def require_right(found, truth):
    order = found.time_order()
    np.testing.assert_allclose(found.values[order, 0], truth, rtol=1e-9)
    times = found.times.take(order)
    expected = truth.index.tz_localize(None) if times.utc is None else truth.index.tz_convert(None)
    assert (times.instants == expected).all()


@pytest.mark.slow
@pytest.mark.parametrize(("zone", "step", "header", "lines", "keys"), TABLES)
def test_an_operators_table_reads_right_or_asks_for_its_key(tmp_path, zone, step, header, lines, keys):
    truth, path = record(zone, step), tmp_path / "wind.csv"
    rows = [
        Row(start, pd.Timedelta(step), *rest)
        for start, *rest in zip(truth.index, truth, [None, *truth.index], strict=False)
    ]
    path.write_text("\n".join([header, *(line.format(**vars(row)) for row in rows for line in lines)]), "utf-8")
    found = read(path, **keys)
    require_right(found, truth)
    assert found.times.utc is not None or zone in ("UTC", "Australia/Brisbane")
    for key in keys:
        try:
            require_right(read(path, **{other: keys[other] for other in keys if other != key}), truth)
        except InputError as error:
            assert f"`{key}" in str(error)
