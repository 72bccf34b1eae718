"""Tables as buoys, oscilloscopes, loggers and gauges write them. Every value is a sine's."""

import numpy as np
import pandas as pd
import pytest

import densescale_xr as dsx

pytestmark = pytest.mark.filterwarnings("error")

COUNT = 120
VALUES = np.round(3 + np.sin(np.arange(COUNT) / 4), 3)
SECONDS = -1e-3 + 2e-6 * np.arange(COUNT)


@pytest.fixture
def read(tmp_path):
    def read(head, rows, name="a.txt", **options):
        (tmp_path / name).write_text(head + "\n" * bool(head) + "\n".join(rows) + "\n", "utf-8")
        return dsx.read(tmp_path / name, **options)

    return read


def rows(pattern, times=SECONDS, values=VALUES):
    pairs = enumerate(zip(times, values, strict=True))
    return [pattern.format(n=n, m=n + 1, t=t, v=v) for n, (t, v) in pairs]


LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2019/07/22\nTime\t17:18:18.9\n"
    "***End_of_Header***\t\n\t\nChannels\t1\t\nSamples\t120\t\nDate\t2019/07/22\t\n"
    "Y_Unit_Label\tV\t\nX_Dimension\tTime\t\nX0\t-1.0E-3\t\nDelta_X\t2.0E-6\t\n"
    "***End_of_Header***\t\t\nX_Value\tCH1\tComment"
)
SCOPES = {
    "start and increment": ("X,CH1,Start,Increment,\nSequence,V,-1e-03,2e-06,", "{n},{v:e},"),
    "settings as headings": ("CH1(V),t0 =-1.0e-03, tInc = 2.0e-06,", "{v:e},,"),
    "settings above": (
        "Model,M\n\nHorizontal Units,s\nSample Interval,2e-06\nVertical Units,V\nLabel,\nTIME,CH1",
        "{t:.6e},{v}",
    ),
    "settings alone": ("XInc:,2e-6\nXOrg:,-1e-3\nXUnits:,second\nYUnits:,V\nCH1", "{v}"),
    "numbered channel": ("x-axis,1\nsecond,V", "{t:+.6E},{v:+.6E}"),
    "bracketed units": ("Time Channel\n(s) (V)\n", "{t:.6f} {v}"),
    "rate in a comment": ("# Sample rate: 500 kHz\n# t0 = -1 ms\nn,CH1 (V)", "{m},{v}"),
    "step with its unit": ("Sampling period;2;us\nStart;-0,001;s\nCH1 [V];Note", "{v};ok"),
    "labview": (LABVIEW, "{t:.6f}\t{v}"),
    "labview without times": (LABVIEW, "\t{v}"),
    "comment of two rows": ("# rig 2\n# time CH1\n# s V\n# ------", "{t:.6f} {v}"),
    "comment with commas": ("% Columns: time (s), first channel (V)", "{t:.6f}\t{v}"),
    "numbered comments": ("# Column 1: time [s]\n# Column 2: CH1 [V]", "{t:.6f} {v}"),
    "comment and a remark": ("# GPS time (s)  level (V)\n# made by a rig", "{t:.6f} {v}"),
    "settings over one column": ("waveform\t[0]\nt0\t-0.001\ndelta t\t2e-6\n\nY (V)", "{v}"),
    "commented units": ("time,CH1\n#s,V", "{t:.6f},{v}"),
    "underlined": ("time(s)  CH1(V)\n-------  ------", "{t:.6f}  {v}"),
    "full-width brackets": ("時間（ｓ）,電圧（V）", "{t:.6f},{v}"),
}


@pytest.mark.parametrize("kind", SCOPES)
def test_oscilloscopes(read, kind):
    head, pattern = SCOPES[kind]
    data = read(head, rows(pattern))
    np.testing.assert_array_equal(data, VALUES)
    np.testing.assert_allclose(data.t, SECONDS, rtol=1e-9)
    assert (data.t.units, data.units) == ("s", "V")


@pytest.mark.parametrize("channels", [1, 2])
def test_settings_beside_the_samples(read, channels):
    settings = ["Record Length,120,Points", "Sample Interval,2e-6,s", ",,", "Source,CH1,"]
    settings += ["Vertical Units,V,", "Horizontal Units,s,", "Yzero,0.0,"]
    settings += [",,"] * (COUNT - len(settings))
    lines = zip(settings, rows("{t:.6f},{v},"), strict=True)
    data = read(
        "Run 7,,,,,\n" * (channels == 1), [",".join([f"{a},{b}"] * channels) for a, b in lines]
    )
    np.testing.assert_array_equal(data, np.squeeze(np.tile(VALUES[:, None], channels)))
    np.testing.assert_allclose(data.t, SECONDS, rtol=1e-9)
    assert (data.t.units, data.units) == ("s", "V")


def test_a_stated_step_is_believed_only_where_it_is_clear(read):
    assert "t" not in read("Rate,72\nFrequency,50 Hz\nv", rows("{v}")).coords
    assert "units" not in read("# Logging interval: 10\nv", rows("{v}")).t.attrs
    assert float(read("# fs = 100\ntime (s),v", rows("{n},{v}")).t[1]) == 1
    ramp = read("# fs = 100\nload,v", rows("{t},{v}", np.arange(COUNT) ** 0.5 + VALUES / 9))
    assert (ramp.shape, float(ramp.t[1])) == ((COUNT, 2), 0.01)
    dated = read("# Start time: 2024-06-01 12:00:00\n# Interval: 10 min\nv", rows("{v}"))
    np.testing.assert_array_equal(dated.t, pd.date_range("2024-06-01 12:00", None, COUNT, "10min"))


DATED = {
    "buoy": ("#YY  MM DD hh mm WVHT\n#yr  mo dy hr mn    m", "{t:%Y %m %d %H %M} {v}", "30min"),
    "old buoy": ("YY MM DD hh WVHT", "{t:%y %m %d %H} {v}", "h"),
    "day first": ("Day;Mon;Year;Hr;Min;Sec;v", "{t:%d;%m;%Y;%H;%M;%S};{v}", "45s"),
    "no names": ("", "{t:%Y %m %d %H} {v}", "6h"),
    "day of the year": ("year,doy,v", "{t:%Y,%j},{v}", "D"),
    "day of the year and digits": ("Year,DOY,HHMM,v", "{t:%Y,%j,%H%M},{v}", "30min"),
    "parts and a clock": ("year,month,day,time,v", "{t:%Y,%m,%d,%H:%M},{v}", "30min"),
    "milliseconds apart": ("Date,Time,ms,v", "{t:%Y/%m/%d,%H:%M:%S,%f}e-3,{v}", "250ms"),
    "date and hour": ("date,hour,v", "{t:%Y-%m-%d,%H},{v}", "h"),
    "digits and hour": ("# STN,YYYYMMDD,   HH,    T", "  260,{t:%Y%m%d,   %H},  {v}", "h"),
    "digits and digits": ("Date Time v", "{t:%Y%m%d %H%M%S} {v}", "20min"),
    "digits and a clock": ("day,at,v", "{t:%Y%m%d,%H:%M},{v}", "h"),
    "months": ("Date,Value", "{t:%Y%m},{v}", "MS"),
    "days under any heading": ("v,when", "{v},{t:%Y%m%d}", "D"),
    "days without a heading": ("", "{t:%Y%m%d} {v}", "D"),
    "ordinal days": ("when,v", "{t:%Y%j},{v}", "D"),
    "hours": ("STATIONS_ID;MESS_DATUM;v;eor", "44;{t:%Y%m%d%H};{v};eor", "h"),
    "minutes": ("TIMESTAMP_START,TIMESTAMP_END,v", "{t:%Y%m%d%H%M},{t:%Y%m%d%H}59,{v}", "h"),
    "short years": ("date,v", "{t:%y%m%d},{v}", "D"),
    "year last": ("date,v", "{t:%d%m%Y},{v}", "D"),
    "compact": ("time,v", "{t:%Y%m%dT%H%M%SZ},{v}", "h"),
    "units under dates": ("time,v\nUTC,degree_C", "{t:%Y-%m-%dT%H:%M:%SZ},{v}", "h"),
    "unheard-of units": ("Timestamp,v\nlocal,furlongs", "{t},{v}", "h"),
}


@pytest.mark.parametrize("kind", DATED)
@pytest.mark.parametrize("direction", [1, -1])
def test_dates_in_digits_and_over_columns(read, kind, direction):
    head, pattern, step = DATED[kind]
    dates = pd.date_range(
        "1999-12-30 23:00" if step[-1] not in "DS" else "2023-11-01", None, COUNT, step
    )
    data = read(head, rows(pattern, dates)[::direction])
    np.testing.assert_array_equal(data, VALUES)
    np.testing.assert_array_equal(data.t, dates)


def test_numbers_that_only_resemble_dates(read):
    assert read("count,v", rows("{t},{v}", 200001 + np.arange(12), VALUES[:12])).t[0] == 200001
    assert read("time,v", rows("{t},{v}", 1701010100 + np.arange(20), VALUES[:20])).t.dtype == float
    blossom = read("year,doy", rows("{t},{v:.0f}", 1900 + np.arange(COUNT), 30 * VALUES))
    assert (blossom.name, blossom.t.units) == ("doy", "year")
    days = pd.date_range("2024-01-01", periods=COUNT)
    weather = read("year,month,day,min,mm", rows("{t:%Y,%m,%d},{v:.0f},{v:.0f}", days))
    assert weather.channel.values.tolist() == ["min", "mm"]


def test_a_clock_over_columns(read):
    times = pd.date_range("2024-01-01 23:59:50", periods=COUNT, freq="250ms")
    data = read("hh,mm,ss,ms,v", [f"{t:%H,%M,%S,%f}"[:-3] + f",{t.second}" for t in times])
    np.testing.assert_allclose(data.t, 86390 + np.arange(COUNT) / 4)


def test_a_buoy_with_lost_reports(read):
    head = "#YY  MM DD hh mm WSPD WVHT  VIS\n#yr  mo dy hr mn  m/s    m  nmi"
    lines = rows("{t:%Y %m %d %H %M} 5.0 {v} MM", pd.date_range("2024-03-01", None, COUNT, "h"))
    lines[9] = lines[9].replace(f" {VALUES[9]} ", " MM ")
    del lines[50]
    data = read(head, lines[::-1], resample=True)
    assert data.channel_units.values.tolist() == ["m/s", "m"]
    expected = VALUES.copy()
    expected[9], expected[50] = np.nan, (VALUES[49] + VALUES[51]) / 2
    np.testing.assert_allclose(data.sel(channel="WVHT"), expected)


def test_loggers(read):
    dates = pd.date_range("2024-06-13", periods=COUNT, freq="10min")
    head = '"TOA5","Mast","CR1000","1","Std.1"\n"TIMESTAMP","RECORD","AirT","Wind"\n'
    head += '"TS","RN","Deg C","meters/second"\n"","","Avg","Max"'
    lines = rows('"{t}",{m},{v},{v}', dates)
    data = read(head, lines, "mast.dat")
    assert data.channel.values.tolist() == ["AirT", "Wind"]
    assert data.channel_units.values.tolist() == ["Deg C", "meters/second"]
    np.testing.assert_array_equal(data.t, dates)
    assert read(head, lines, variable="RECORD")[0] == 1
    array = read('"TIMESTAMP","RECORD","T(1)","T(2)"\n"TS","RN","",""', lines)
    assert array.channel.values.tolist() == ["T(1)", "T(2)"]
    head = '"Plot Title: 7"\n"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 7)","Stopped (S/N: 7)"'
    for variable in (None, "Temp", "Temp, °F"):
        data = read(head, rows("{m},{t:%m/%d/%y %I:%M:%S %p},{v},", dates), variable=variable)
        np.testing.assert_array_equal(data, VALUES)
        assert (data.name, data.units) == ("Temp", "°F")


@pytest.mark.parametrize("name", ["river.rdb", "download"])
def test_a_river_gauge_through_ice_and_the_end_of_summer_time(read, name):
    dates = pd.date_range("2024-11-02 20:00", periods=COUNT, freq="15min", tz="America/New_York")
    head = "# Discharge\n#\nagency_cd\tsite_no\tdatetime\ttz_cd\t1_00060\t1_00060_cd\n"
    head += "5s\t15s\t20d\t6s\t14n\t10s"
    flow = ["Ice", *VALUES[1:]]
    data = read(head, rows("USGS\t0164\t{t:%Y-%m-%d %H:%M\t%Z}\t{v}\tA:[91]", dates, flow), name)
    np.testing.assert_array_equal(data, [np.nan, *VALUES[1:]])
    np.testing.assert_array_equal(data.t, pd.date_range("2024-11-02 20:00", None, COUNT, "15min"))
    assert data.name == "1_00060"


def test_a_tilted_surface_keeps_its_first_column(read):
    surface = VALUES[:9] + np.arange(20)[:, None]
    lines = [" ".join(map(str, row)) for row in surface]
    np.testing.assert_array_equal(read("", lines, dims="y,x"), surface)
    np.testing.assert_array_equal(read("depth a b c d e f g h", lines, dims="y,x"), surface[:, 1:])


def test_a_loose_comment(read):
    data = read("# time (seconds) strain * 1.e21", rows("{t:.6f} {v}"))
    assert (data.name, data.t.units) == ("strain * 1.e21", "s")


@pytest.mark.parametrize("code", ["-9999", "99.00", "999.9", "-999.25", "9.9e37", "-32768"])
def test_a_placeholder_is_announced_and_removed_before_resampling(read, code):
    lines = rows("{n},{v}", values=[*VALUES[:50], code, *VALUES[51:]])
    del lines[51]
    with pytest.warns(dsx.DensescaleWarning, match="'level'.*missing=.*--missing=") as caught:
        read("time (s),level", lines, resample=True)
    advised = float(str(caught[0].message).rpartition("=")[2].rstrip(")"))
    data = read("time (s),level", lines, resample=True, missing=advised)
    np.testing.assert_array_equal(data, [*VALUES[:50], np.nan, np.nan, *VALUES[52:]])


@pytest.mark.parametrize(
    "values",
    [[97, 99, 60, 85], [1013, 999, 1001, 1020], [-32768, 32767, -30000, 31000], [1e21, 3e22]],
)
def test_ordinary_numbers_are_no_placeholders(read, values):
    assert read("v", list(map(str, values))).values.tolist() == values


@pytest.mark.parametrize(
    ("head", "pattern", "channels"),
    [
        ("time,station,v", "{t},1234,{v}", ["station", "v"]),
        ("time,record,v", "{t},{m},{v}", ["record", "v"]),
        ("", "{t},{v},{t},{v}", ["2", "3", "4"]),
    ],
)
def test_a_plain_table_keeps_every_column_of_numbers(read, head, pattern, channels):
    data = read(head, rows(pattern, np.arange(COUNT) / 2))
    assert data.channel.values.tolist() == channels
    np.testing.assert_array_equal(data.sel(channel=channels[-1]), VALUES)


def test_hours_and_minutes_are_a_clock_only_if_they_run_as_one(read):
    data = read("hr,min,v", [f"{10 + n % 7},{n % 9},{v}" for n, v in enumerate(VALUES)])
    assert data.channel.values.tolist() == ["hr", "min", "v"]
    clock = pd.date_range("2024-01-01 23:00", periods=COUNT, freq="min")
    data = read("hr,min,v", rows("{t:%H,%M},{v}", clock))
    np.testing.assert_array_equal(data.t, 23 * 3600 + 60 * np.arange(COUNT))
