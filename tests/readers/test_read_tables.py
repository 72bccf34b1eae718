import numpy as np
import pandas as pd
import pytest

import densescale_xr as dsx

TIMES = np.arange(40) / 4
VALUES = np.round(1500 * np.sin(TIMES), 2)
ROWS = "".join(f"{t},{v}\n" for t, v in zip(TIMES, VALUES, strict=True))
CLEAN = "time (s),größe (µV)\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def write(content):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "a.csv"

    return write


def rows(pattern, scale=1):
    return "".join(
        pattern.format(t * scale, v, i) for i, (t, v) in enumerate(zip(TIMES, VALUES, strict=True))
    )


SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Run 7, 2024-01-01\nRate,4\n2024-01-01,\n\n" + CLEAN,
    "comments": "# rig 2; gain 10\n" + CLEAN.replace("\n5.0,", "\n# pause\n5.0,"),
    "commented header": "# " + CLEAN,
    "empty rows": "\n,\n" + CLEAN.replace("\n5.0,", "\n\n,\n5.0,") + ",\n\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "footer": CLEAN + "Total,12.5\nEnd of data\n",
    "units row": "TIME,größe\ns,µV\n" + ROWS,
    "row of dashes": CLEAN.replace("\n", "\n-,-\n", 1),
    "full-width digits": CLEAN.replace("\n0.0,", "\n０．０,"),
    "spaces and decimal commas": "time (s) größe (µV)\n" + rows("{:g} {}\n").replace(".", ","),
    "wordy heading": "größe (µV),Sample time (ms)\n" + rows("{1},{0}\n", 1000),
    "milliseconds": "Time_ms,größe [µV]\n" + rows("{:g},{}\n", 1000),
    "thousands": "time (s),größe (µV)\n" + rows('{},"{:,}"\n'),
    "index column": ",time (s),größe (µV)\n" + rows("{2},{0},{1}\n"),
    "time last": "größe (µV),note,t/s\n" + rows("{1},fine,{0}\n"),
    "newest first": "time (s),größe (µV)\n" + "\n".join(ROWS.splitlines()[::-1]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", SAME_AS_CLEAN)
def test_each_variant_gives_the_clean_result(table, variant, check_windows):
    data = dsx.read(table(SAME_AS_CLEAN[variant]))
    check_windows(data, VALUES)
    np.testing.assert_array_equal(data.t, TIMES)
    assert (data.name, data.units, data.t.units) == ("größe", "µV", "s")


def test_code_pages(table, refusal):
    with pytest.warns(dsx.DensescaleWarning, match="line 1 .* cp1252.*--encoding"):
        assert dsx.read(table(CLEAN.encode("cp1252"))).name == "größe"
    path = table(("t,сила\n" + ROWS).encode("cp1251"))
    assert dsx.read(path, encoding="cp1251").name == "сила"
    assert "line 1 of a.csv is not valid utf-8" in refusal(path, encoding="utf-8")
    assert "no known encoding" in refusal(path, encoding="klingon")


def test_no_header(table):
    data = dsx.read(table(ROWS))
    np.testing.assert_array_equal([data.t, data], [TIMES, VALUES])
    alone = dsx.read(table(rows("{1}\n")))
    np.testing.assert_array_equal(alone, VALUES)
    assert "t" not in alone.coords
    assert dsx.read(table(rows("{1},{1}\n"))).dims == ("t", "channel")


def test_channels_and_missing_cells(table):
    path = table("t,a (V),b (A)\n0,,1\n1,2,#N/A\n2,inf,3\n3,NaN\n4,5,6\n")
    data, nan = dsx.read(path), np.nan
    np.testing.assert_array_equal(data.T, [[nan, 2, nan, nan, 5], [1, nan, 3, nan, 6]])
    assert data.channel.values.tolist() == ["a", "b"]
    assert data.channel_units.values.tolist() == ["V", "A"]
    assert dsx.read(path, variable="B").units == "A"


def test_empty_lines_without_a_time_column(table):
    np.testing.assert_array_equal(dsx.read(table('v\n1\n""\n3\n')), [1, np.nan, 3])
    with pytest.warns(dsx.DensescaleWarning, match="line 3 .* write NaN"):
        assert dsx.read(table("v\n1\n  \n3\n")).values.tolist() == [1, 3]


def test_a_temperature_is_not_time_and_any_column_can_be(table):
    path = table("p,T (°C),depth (m)\n" + rows("{1},{2},{0}\n"))
    assert dsx.read(path).channel.values.tolist() == ["p", "T", "depth"]
    assert dsx.read(table("min,max\n3,9\n1,7\n2,8\n1,9\n")).shape == (4, 2)
    path = table("p,T (°C),depth (m)\n" + rows("{1},{2},{0}\n"))
    data = dsx.read(path, dims="depth=t")
    assert (data.channel.values.tolist(), float(data.t[1]), data.t.units) == (["p", "T"], 0.25, "m")


@pytest.mark.parametrize(
    ("heading", "spelling"),
    [
        ("date", "%Y-%m-%dT%H:%M:%SZ"),
        ("when", "%d/%m/%Y %H:%M"),
        ("DATE", "%m/%d/%y %I:%M %p"),
        ("Datum", "%d.%m.%Y %H:%M"),
        ("date", "%d %b %Y %H:%M"),
        ("date,time", "%Y/%m/%d,%H:%M:%S"),
        ("year,month,day,hour", "%Y,%m,%d,%H"),
    ],
)
def test_dates(table, heading, spelling):
    dates = pd.date_range("2024-02-09", periods=40, freq="6h")
    body = "".join(f"{date:{spelling}},{v}\n" for date, v in zip(dates, VALUES, strict=True))
    data = dsx.read(table(f"{heading},v\n{body}"))
    np.testing.assert_array_equal(data.t, dates)
    np.testing.assert_array_equal(data, VALUES)


def test_years_months_zones_and_midnight(table):
    years = dsx.read(table('"YEAR","n"\n1700,5\n1701,11\n1702,3\n')).t
    assert (years.values.tolist(), years.units) == ([1700, 1701, 1702], "year")
    months = "".join(f"{1600 + i // 12}-{i % 12 + 1:02},{i % 5}\n" for i in range(49))
    dates = dsx.read(table("month,v\n" + months)).t
    np.testing.assert_array_equal(dates, pd.date_range("1600-01-01", periods=49, freq="MS"))
    assert dsx.read(table("month,v\n07/2020,1\n08/2020,3\n")).t.dt.month.values.tolist() == [7, 8]
    summer = "t,v\n2024-03-31T01:00+01:00,1\n2024-03-31T03:00+02:00,2\n2024-03-31T04:00+02:00,1\n"
    assert dsx.read(table(summer)).t.dt.hour.values.tolist() == [0, 1, 2]
    night = dsx.read(table("time,v\n23:59:59.5,1\n00:00:00.0,2\n00:00:00.5,1\n"))
    assert np.diff(night.t).tolist() == [0.5, 0.5]


def test_what_is_ambiguous_is_asked_about(table, refusal):
    path = table("date,v\n01/02/2024,1\n01/03/2024,5\n01/04/2024,2\n")
    assert "line 2 of a.csv: '01/02/2024' may have the day or the month first" in refusal(path)
    assert dsx.read(path, date_order="mdy").t.dt.day.values.tolist() == [2, 3, 4]
    path = table("t;v\n0;1.234\n1;987\n2;2.500\n")
    assert "'1.234' may have decimals or thousands" in refusal(path)
    assert dsx.read(path, decimal=",").values.tolist() == [1234, 987, 2500]
    assert dsx.read(path, decimal=".").values.tolist() == [1.234, 987, 2.5]
    path = table("3,5\n1,25\n2,75\n")
    assert "'3,5' may be one number or two" in refusal(path)
    assert dsx.read(path, decimal=",").values.tolist() == [3.5, 1.25, 2.75]
    assert dsx.read(table("v\n3,5\n1,25\n2,75\n")).values.tolist() == [3.5, 1.25, 2.75]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("t,v\n0,1\n1,ERR\n2,3\n3,4\n", "line 3 of a.csv: 'ERR' is not a number"),
        ("t,v\n0,ERR\n1,2\n2,3\n3,4\n", "line 2 of a.csv: 'ERR' is not a number"),
        ("t,v\n0,1\n,2\n2,3\n3,4\n", "no time at line 3"),
        ("t,v\n0,1\n1,2,5\n2,3\n3,4\n", "line 3 of a.csv has 3 cells"),
        ("t,v\n0,1,5\n1,2,5\n2,3,5\n", "3 cells under 2 names"),
        ("t;v\n0;1,5\n1;2.5\n2;3,5\n", "'2.5' does not have ',' as its decimal mark"),
        ("date,v\n2024-02-28,1\n2024-02-30,2\n", "'2024-02-30' is not a date"),
        ("t,v\nabout 0,1\n1,2\n2,3\n3,1\n", "line 2 of a.csv: 'about 0' is not a number"),
        ("v\nabout 5\n1\n7\n2\n", "line 2 of a.csv: 'about 5' is not a number"),
        ("t\tv\n0\t4.356\n1\t73\n2\t596\n", "'4.356' may have decimals or thousands"),
        ("year,v\n1700,\n1701,\n1702,\n", "has times but no column of numbers"),
        ("month,v\nJan-20,1\nFeb-20,3\n", "'Jan-20' may end in a day or a year"),
        ("date,v\n24-01-13,1\n24-01-14,3\n", "'24-01-13' may have the year first or last"),
        ("t,v\n0,1 V\n1,2 V\n", "line 2 of a.csv: '1 V' is not a plain number"),
        ("t,v\n", "no column of numbers"),
        ("", "is empty"),
        ("\0\1\2\3\0\0\7", "is not text"),
    ],
)
def test_faults_are_named_by_line(table, content, expected, refusal):
    assert expected in refusal(table(content))


def test_real_sunspots(shared_data):
    data = dsx.read(shared_data / "sunspots.csv")
    assert (data.shape, data.t.units, float(data.sel(t=1705))) == ((309,), "year", 58)
