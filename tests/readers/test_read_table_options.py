"""What settles a table that is ambiguous, and the settings and names above its samples."""

import tracemalloc
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import densescale_xr as dsx
from densescale_xr.cli import main
from densescale_xr.readers.formats.table import rows as table_rows

pytestmark = pytest.mark.filterwarnings("error::densescale_xr.DensescaleWarning")

COUNTS = np.arange(96)
VALUES = np.sin(COUNTS / 4).round(4)


@pytest.fixture
def table(tmp_path):
    def write(head, *columns):
        rows = [",".join(map(str, cells)) for cells in zip(*columns, strict=True)]
        (tmp_path / "a.csv").write_text("\n".join([head] * bool(head) + rows) + "\n")
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize("width", [1, 3])
def test_settings_as_bare_numbers(table, refusal, width):
    path = table("", *[[1700000000, 64, *VALUES]] * width)
    with pytest.warns(dsx.DensescaleWarning, match="begins with '1700000000'.*skip=2"):
        dsx.read(path)
    data = dsx.read(path, skip=2, rate=64)
    np.testing.assert_array_equal(data.values.reshape(96, -1)[:, 0], VALUES)
    assert "nothing below line 98" in refusal(path, skip=98)


def test_skipped_lines_are_ignored_and_still_counted(table, refusal):
    path = table('"odd\n1,2,3\ntime (s),v', COUNTS, VALUES)
    assert dsx.read(path, skip=2).name == "v"
    assert "line 6 of a.csv: 'x'" in refusal(table("1\n2\nv", [1, 2, "x", 4]), skip=2)
    assert "crop='t=2:'" in refusal(VALUES, skip=2)
    assert "number of lines" in refusal(path, skip=-1)


@pytest.mark.parametrize(
    ("heading", "unit", "step", "units"),
    [
        ("Date", "days", 0.5, "day"),
        ("t", "min", 30, "s"),
        ("time (h)", "ms", 5e-4, "s"),
        ("Age (kyr BP)", "kyr", 0.5, "kyr"),
    ],
)
def test_a_unit_for_the_times(table, heading, unit, step, units):
    path = table(f"{heading},v", 45356 + COUNTS / 2, VALUES)
    for source in path, pd.Series(VALUES, 45356 + COUNTS / 2):
        time = dsx.read(source, time_unit=unit).t
        assert (float(time[1] - time[0]), time.units) == (pytest.approx(step), units)


def test_a_unit_that_does_not_apply_is_refused(table, refusal):
    dated = table("t,v", pd.date_range("2024", periods=96), VALUES)
    assert "are dates; leave out time_unit=" in refusal(dated, time_unit="h")
    assert "no unit of time" in refusal(dated, time_unit="m")
    for source in table("v", VALUES), VALUES:
        assert "step='1 h'" in refusal(source, time_unit="h")
    assert dsx.read(table("# Interval: 10\nv", VALUES), time_unit="min").t[1] == 600


@pytest.mark.parametrize(
    "step", ["15min", "0.25 h", timedelta(minutes=15), np.timedelta64(15, "m")]
)
def test_a_step_in_place_of_a_rate(table, step):
    for source in table("v", VALUES), VALUES:
        time = dsx.read(source, step=step).t
        assert (time.values.tolist(), time.units) == ((900.0 * COUNTS).tolist(), "s")


def test_steps_of_a_calendar_and_steps_for_resampling(table, refusal):
    assert dsx.read(VALUES, step="1 month").t.units == "month"
    assert dsx.read(VALUES, step=2, time_unit="min").t[1] == 120
    halves = dsx.read(table("year,v", 1900 + COUNTS, COUNTS), step="6 months", resample=True)
    np.testing.assert_allclose([halves.t - 1900, halves], [np.arange(191) / 2] * 2)
    assert "have no unit" in refusal(table("t,v", COUNTS, VALUES), step="1 h", resample=True)
    for step in "15", "-1 s", "0 s", "3 mm", "1.2.3 s":
        assert "with its unit" in refusal(VALUES, step=step)
    assert "pass one of them" in refusal(VALUES, step="1 s", rate=1)
    assert "step= (--step) needs a time axis" in refusal(np.ones((9, 9)), step="1 s")


@pytest.mark.parametrize(
    ("head", "flags", "step"),
    [("7\nt,v", "--skip 1 --time-unit min", 60), ("t,v", "--step 15min --date-order ymd", 900)],
)
def test_the_flags(table, tmp_path, head, flags, step):
    store = tmp_path / "a.zarr"
    assert main(["run", str(table(head, COUNTS, VALUES)), str(store), *flags.split()]) == 0
    assert xr.open_zarr(store).t[1] == step


@pytest.mark.parametrize("start", ["2021-04-08", "2013-01-25", "2009-11-28"])
@pytest.mark.parametrize(
    "spelling", ["%y.%m.%d %H:%M", "%y/%m/%d %H:%M", "%y-%m-%d %H:%M", "%y-%b-%d %H:%M"]
)
def test_the_year_first_in_two_digits(table, refusal, start, spelling):
    dates = pd.date_range(start, periods=96, freq="3h")
    path = table("when,v", dates.strftime(spelling), VALUES)
    assert "date_order" in refusal(path, resample=True)
    np.testing.assert_array_equal(dsx.read(path, date_order="ymd").t, dates)


def test_the_year_first_in_digits_and_the_year_last(table):
    dates = pd.date_range("2005-01-03", periods=96)
    path = table("date,v", dates.strftime("%y%m%d"), VALUES)
    np.testing.assert_array_equal(dsx.read(path, date_order="ymd").t, dates)
    np.testing.assert_array_equal(
        dsx.read(table("d,v", dates.strftime("%d.%m.%y"), VALUES)).t, dates
    )


@pytest.mark.parametrize("spelling", ["%d.%m.%y", "%d-%b-%y"])
def test_months_with_the_year_last_are_not_in_doubt(table, spelling):
    dates = pd.date_range("2001", periods=96, freq="MS")
    np.testing.assert_array_equal(dsx.read(table("d,v", dates.strftime(spelling), VALUES)).t, dates)


def test_the_numbers_that_pandas_gives_columns_are_no_samples(table):
    assert dsx.read(table("0,1,2,3", *[VALUES] * 4)).shape == (96, 4)


def test_a_time_that_is_not_the_first_column(table):
    path = table("Depth [m],d18O,Age [kyr BP]", COUNTS / 20, VALUES, 2 * COUNTS)
    with pytest.warns(dsx.DensescaleWarning, match=r"'Depth \(m\)' as its time.*dims='Age=t'"):
        dsx.read(path)
    for name in "Age", "Age [kyr BP]":
        assert dsx.read(path, dims=f"{name}=t").t[1] == 2


@pytest.mark.parametrize(
    "setting", ["Epoch Period (hh:mm:ss) 00:00:15,,", "Sample interval 15 s,,", "Epoch length,15,s"]
)
def test_a_stated_step_over_several_columns(table, setting):
    path = table(f"Start Time 09:00:00,,\n{setting}\n-----,,", COUNTS % 7, COUNTS % 5, VALUES)
    data = dsx.read(path)
    assert (data.shape, float(data.t[1]), data.t.units) == ((96, 3), 15, "s")


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ('"ms"', 1e-3)])
def test_quoted_settings_beside_the_samples_keep_the_unit_of_time(table, unit, seconds):
    beside = ['"Record Length",96,"Points"', f'"Sample Interval",4e-3,{unit}']
    beside += ['"Trigger Point",48,"Samples"', '"Trigger Time",0,s', '"",,'] + [",,"] * 91
    data = dsx.read(table("", beside, (4e-3 * COUNTS).round(3), VALUES))
    np.testing.assert_array_equal(data, VALUES)
    assert (float(data.t[1]), data.t.units) == (pytest.approx(4e-3 * seconds), "s")


@pytest.mark.parametrize(
    "head",
    [
        ",left,left,right,right\n,ax,ay,ax,ay",
        ",left,left,right,right\n,ax,ay,ax,ay\ntime,,,,",
        ",left,,right,\ntime (s),ax,ay,ax,ay",
        "time,left,left,right,right\n,ax,ay,ax,ay",
        "scorer,net,net,net,net\nparts,left,left,right,right\ncoords,ax,ay,ax,ay",
    ],
)
def test_names_in_several_rows(table, head):
    data = dsx.read(table(head, COUNTS / 100, *[VALUES] * 4))
    assert data.channel.values.tolist() == ["left ax", "left ay", "right ax", "right ay"]
    assert data.shape == (96, 4)


def test_a_message_quotes_the_cell_at_fault(table, refusal):
    cells = ["0.5-" if n % 4 else "0.25" for n in COUNTS]
    assert "line 3 of a.csv: '0.5-'" in refusal(table("time (s),v", COUNTS, cells))
    with pytest.warns(dsx.DensescaleWarning, match="'v' .* left out.*'0.5-'"):
        dsx.read(table("time (s),v,w", COUNTS, cells, VALUES))


@pytest.mark.parametrize("delimiter", [",", " ; ", "\t", "  "])
@pytest.mark.parametrize("odd", ["ok\n", "ok\n# pause", '"two\nlines"'])
def test_a_table_of_many_pieces(tmp_path, monkeypatch, refusal, delimiter, odd):
    monkeypatch.setattr(table_rows, "PIECE", 100)
    lines = [delimiter.join([str(n), str(v), "ok"]) for n, v in zip(COUNTS, VALUES, strict=True)]
    lines[20] = lines[20].replace(str(VALUES[20]), "NA")
    lines[40] = lines[40].replace("ok", odd if delimiter.strip(" ") else "ok\n")
    path = tmp_path / "a.csv"
    path.write_text("\n".join([delimiter.join("tvn"), *lines, "End"]))
    np.testing.assert_array_equal(dsx.read(path), np.where(COUNTS == 20, np.nan, VALUES))
    path.write_text(path.read_text().replace(lines[60], lines[60] + delimiter + "7"))
    assert "line 63 of a.csv has 4 cells" in refusal(path)


def test_a_table_takes_a_few_times_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(table_rows, "PIECE", 2**13)
    path, times = tmp_path / "a.csv", np.arange(20_000) / 100
    np.savetxt(path, np.c_[times, np.sin(times), np.cos(times)], "%.6f", ",", header="t,a,b")
    dsx.read(path)
    tracemalloc.start()
    dsx.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * path.stat().st_size
