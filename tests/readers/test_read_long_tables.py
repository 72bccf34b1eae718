"""Tables with several series under one another, or with time along a row."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import densescale_xr as dsx

pytestmark = pytest.mark.filterwarnings("error::densescale_xr.DensescaleWarning")

HOURS = np.arange(72)
PERIODS = 24, 20, 28
WIDE = np.sin(2 * np.pi * HOURS[:, None] / PERIODS).round(4)


@pytest.fixture
def save(tmp_path):
    def save(table, **options):
        table.to_csv(tmp_path / "a.csv", **{"index": False} | options)
        return tmp_path / "a.csv"

    return save


def long_table(labels=("wt", "mut", "ko"), label="well", time="time (h)", times=HOURS):
    columns = {time: np.repeat(times, 3), label: np.tile(labels, len(times)), "light": WIDE.ravel()}
    return pd.DataFrame(columns)


DAYS = pd.date_range("2024-01-01", periods=len(HOURS))
LONG = {
    "words": long_table(),
    "words with digits": long_table(["A1", "A2", "B1"]),
    "numbers": long_table([3, 7, 12]),
    "depths": long_table([0.5, 2, 10], "depth"),
    "dates": long_table(time="date", times=DAYS),
    "dates as digits": long_table(time="date", times=DAYS.strftime("%Y%m%d")),
    "times of day": long_table(time="time", times=[f"{h // 3}:{h % 3 * 20:02}" for h in HOURS]),
    "frames": long_table([1, 2, 3], "cell", "frame"),
    "an unknown heading": long_table(label="genotype", time="ZT"),
    "numbers under unknown headings": long_table([0, 5, 50], "dose", "ZT"),
}


@pytest.mark.parametrize("resample", [False, True])
@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("kind", LONG)
def test_each_label_is_a_channel(save, kind, stacked, resample):
    table = LONG[kind]
    labels = [f"{x:g}" if isinstance(x, float) else str(x) for x in table.iloc[:3, 1]]
    if stacked and "under unknown" not in kind:
        table = table.iloc[np.argsort(table.index % 3, kind="stable"), [1, 0, 2]]
    data = dsx.read(save(table), resample=resample)
    np.testing.assert_array_equal(data, WIDE)
    assert (data.channel.values.tolist(), data.name) == (labels, "light")


def test_rows_in_any_order_and_rows_that_are_lacking(save):
    path = save(long_table().drop(index=31).sample(frac=1, random_state=0))
    expected = WIDE.copy()
    expected[10, 1] = np.nan
    data = dsx.read(path).sel(channel=["wt", "mut", "ko"])
    np.testing.assert_array_equal(data, expected)
    np.testing.assert_array_equal(data.t, 3600 * HOURS)
    expected[10, 1] = (WIDE[9, 1] + WIDE[11, 1]) / 2
    np.testing.assert_allclose(dsx.read(path, resample=True, variable="wt,mut,ko"), expected)


def test_two_labels_and_two_measurements(save):
    plates = [long_table().assign(plate=n, heat=n + WIDE.ravel(), lat=50 + n) for n in (1, 2)]
    path = save(pd.concat(plates))
    assert dsx.read(path).sizes["channel"] == 12
    heat = dsx.read(path, variable="heat")
    assert heat.channel.values.tolist() == ["wt 1", "mut 1", "ko 1", "wt 2", "mut 2", "ko 2"]
    np.testing.assert_allclose(heat, np.c_[WIDE + 1, WIDE + 2])
    np.testing.assert_array_equal(dsx.read(path, variable="mut 2 light"), WIDE[:, 1])


def test_labels_without_times(save):
    path = save(long_table()[["well", "light"]])
    with pytest.warns(dsx.DensescaleWarning, match="dims='well=channel'"):
        dsx.read(path, step="1 h")
    data = dsx.read(path, step="1 h", dims="well=channel")
    np.testing.assert_array_equal(np.c_[data.t, data], np.c_[3600 * HOURS, WIDE])


def test_units_in_a_column(save):
    table = long_table(["rain", "heat", "wind"], "parameter").assign(unit=["mm", "K", "m/s"] * 72)
    assert dsx.read(save(table)).channel_units.values.tolist() == ["mm", "K", "m/s"]
    assert dsx.read(save(table), variable="heat").units == "K"


@pytest.mark.parametrize("labels", [["a", "b", "c"], [1, 2, 3]])
@pytest.mark.parametrize("delay", [0.02, 1 / 3])
def test_wells_that_are_visited_in_turn(save, refusal, labels, delay):
    table = long_table(labels)
    table["time (h)"] += delay * (table.index % 3)
    path = save(table)
    if delay == 0.02:
        assert "each label of 'well' in a.csv has times of its own" in refusal(path)
    else:
        with pytest.warns(dsx.DensescaleWarning, match="take turns.*dims='well=channel'"):
            assert dsx.read(path).sizes["t"] == 216
    alone = dsx.read(path, variable=str(labels[1]), dims="well=channel")
    np.testing.assert_array_equal(alone, WIDE[:, 1])
    expected = [np.interp(HOURS, HOURS + n * delay, WIDE[:, n], left=np.nan) for n in range(3)]
    np.testing.assert_allclose(dsx.read(path, resample=True).T, expected, atol=1e-9)


def test_a_label_that_may_be_a_finer_time_is_asked_about(save, refusal):
    path = save(long_table(["early", "mid", "late"], "season", "year", 1900 + HOURS))
    for resample in (False, True):
        message = refusal(path, resample=resample)
        assert "dims='season=channel'" in message and "resample" not in message
    np.testing.assert_array_equal(dsx.read(path, dims="season=channel"), WIDE)
    with pytest.warns(dsx.DensescaleWarning, match="--step"):
        np.testing.assert_array_equal(dsx.read(path, step="4 months"), WIDE.ravel())


def test_a_row_that_is_there_in_two_versions_is_not_averaged(save, refusal):
    table = pd.DataFrame({"t": [*HOURS, 71], "v": [*WIDE[:, 0], 9], "status": "final"})
    table.loc[70:71, "status"] = "draft"
    assert "differ in 'status'" in refusal(save(table), resample=True)


def test_columns_that_label_no_series(save):
    rng = np.random.default_rng(0)
    ticks = pd.DataFrame({"time (s)": np.repeat(HOURS, 3), "v": WIDE.ravel()})
    ticks = ticks.assign(bit=rng.integers(0, 2, 216), stage=["rest"] * 100 + ["task"] * 116)
    with pytest.warns(dsx.DensescaleWarning, match="216 samples at 72 times"):
        data = dsx.read(save(ticks), resample=True)
    np.testing.assert_allclose(data.sel(channel="v"), WIDE.mean(1), atol=1e-12)
    with pytest.raises(dsx.InputError, match="--rate") as caught:
        dsx.read(save(ticks))
    assert "resample" not in str(caught.value)
    with pytest.warns(dsx.DensescaleWarning, match="a time is repeated"):
        assert dsx.read(save(ticks.assign(part=[0, 1, 2] * 72)), rate=3).shape == (216, 3)
    counts = (9 * WIDE[:, 0]).round()
    readings = pd.DataFrame({"t": HOURS, "sensor": counts, "volts": counts / 2})
    assert dsx.read(save(readings), resample=True).shape == (72, 2)
    noise = pd.DataFrame({"v": rng.normal(size=72), "lists": [[1]] * 72}, DAYS).drop(DAYS[9])
    assert dsx.read(noise.assign(sky=np.where(noise.v > 0, "wet", "dry")), resample=True).size == 72
    flags = rng.choice(["A", "E"], 72)
    daily = pd.DataFrame({"date": DAYS, "name": DAYS.day_name(), "flag": flags, "v": WIDE[:, 0]})
    np.testing.assert_array_equal(dsx.read(save(daily), resample=True), WIDE[:, 0])


@pytest.mark.parametrize("zone", [None, "America/Lima"])
def test_a_long_data_frame(zone):
    dates = DAYS.tz_localize(zone)
    data = dsx.read(long_table(time="when", times=dates), resample=True)
    np.testing.assert_array_equal(data, WIDE)
    assert list(data.indexes["t"]) == list(dates)


def test_series_in_one_array_are_never_merged(refusal):
    dataset = xr.Dataset(long_table(time="time").set_index("time"))
    for given, name in (dataset, "light"), (dataset.set_coords("well").light, None):
        message = refusal(given, variable=name, resample=True)
        assert "'well' tells apart" in message and "resample" not in message
    with pytest.raises(dsx.InputError, match="select one series"):
        dsx.dense_scales(dataset.light)


def visits(labels, are_series=True):
    """Three labels in random order, each row at a time of its own."""
    random = np.random.default_rng(0)
    times, which = np.cumsum(random.uniform(0.1, 0.5, 400)), random.integers(3, size=400)
    light = np.sin(2 * np.pi * times / np.take(PERIODS, which * are_series))
    light += random.normal(0, 0.3, 400)
    return pd.DataFrame({"time": times, "plot": np.take(labels, which), "light": light})


def in_each_form(table, folder):
    table.to_csv(folder / "a.csv", index=False)
    dataset = xr.Dataset(table.set_index("time"))
    dataset["plot"] = "time", np.array(table["plot"].tolist())
    dataset.to_netcdf(folder / "classic.nc", engine="scipy")
    dataset.to_netcdf(folder / "a.nc")
    dataset.to_zarr(folder / "a.zarr", zarr_format=2)
    return [table, folder / "a.csv", dataset, *sorted(folder.glob("*.nc")), folder / "a.zarr"]


@pytest.mark.parametrize("labels", [["oak", "ash", "elm"], [3, 7, 12]])
def test_labels_in_random_order_are_not_merged_in_silence(labels, tmp_path):
    for given in in_each_form(visits(labels), tmp_path):
        with pytest.warns(dsx.DensescaleWarning, match="labels of 'plot'"):
            dsx.read(given, variable="light", resample=True)
    split = dsx.read(tmp_path / "a.csv", dims="plot=channel", resample=True)
    assert split.sizes["channel"] == 3


@pytest.mark.parametrize("labels", [["good", "fair", "poor"], [0, 1, 2]])
def test_remarks_on_one_series_bring_no_warning(labels, tmp_path):
    for given in in_each_form(visits(labels, are_series=False), tmp_path):
        assert dsx.read(given, variable="light", resample=True).dims == ("t",)


def test_series_at_the_same_times_in_a_file_are_refused(tmp_path, refusal):
    for given in in_each_form(long_table(label="plot", time="time"), tmp_path)[3:]:
        assert "'plot' tells apart" in refusal(given, variable="light", resample=True)


MONTHS = pd.date_range("2001-03-01", periods=72, freq="MS")
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"


@pytest.mark.parametrize(
    ("heading", "names", "apart"),
    [
        ("month", MONTHS.month_name(), 1),
        ("period", MONTHS.strftime("%b").str.upper(), 1),
        ("Monat", np.array(GERMAN.split())[MONTHS.month - 1], 1),
        ("period", "Q" + MONTHS.quarter.astype(str), 3),
        ("quarter", MONTHS.quarter, 3),
    ],
)
def test_months_and_quarters_by_name(save, heading, names, apart):
    table = pd.DataFrame({"year": MONTHS.year, heading: names, "v": WIDE[:, 0]})[1::apart]
    data = dsx.read(save(table), resample=True)
    np.testing.assert_array_equal(data, table.v)
    np.testing.assert_allclose(data.t, 2001.25 + apart * np.arange(len(table)) / 12)


@pytest.mark.parametrize(
    ("corner", "times", "step"),
    [
        ("Time [h]", HOURS, 3600),
        ("well", HOURS / 2, 0.5),
        ("", 1950 + HOURS, 1),
        ("site", DAYS.strftime("%Y-%m-%d"), np.timedelta64(1, "D")),
        ("Time", [f"{h}:00:00" for h in HOURS], 3600),
    ],
)
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_time_along_a_row(save, corner, times, step, style):
    table = pd.DataFrame(WIDE.T, pd.Index(["A1", "A2", "B1"], name=corner), times)
    data = dsx.read(save(table, index=True, **style))
    np.testing.assert_array_equal(data, WIDE)
    assert data.channel.values.tolist() == ["A1", "A2", "B1"]
    assert (np.diff(data.t) == step).all()


def test_time_in_the_second_row_and_in_a_bare_row(save, tmp_path):
    rows = {"Cycle Nr.": HOURS + 1, "Time [s]": 600 * HOURS, "A1": WIDE[:, 0]}
    path = save(pd.DataFrame(rows).T, index=True, header=False)
    path.write_text("Plate 7\nGain,100\n\n" + path.read_text() + "\nEnd Time,12:00\n")
    data = dsx.read(path, variable="A1")
    np.testing.assert_array_equal([data.t, data], [600 * HOURS, WIDE[:, 0]])
    np.savetxt(path, [HOURS / 4, *WIDE.T])
    np.testing.assert_array_equal(dsx.read(path), WIDE)
    np.testing.assert_array_equal(dsx.read(path, dims="channel,t"), WIDE.T)
    assert dsx.read(path, dims="y,x").shape == (4, 72)


def test_rows_longer_than_the_csv_modules_longest_cell(tmp_path):
    times = np.arange(9000) / 7
    np.savetxt(tmp_path / "a.csv", [times, np.sin(times)], delimiter=",")
    np.testing.assert_array_equal(dsx.read(tmp_path / "a.csv"), np.sin(times))


def test_numbers_that_may_be_names_or_times(save):
    path = save(pd.DataFrame(np.tile(WIDE, 3), ["row" + "x" * n for n in HOURS]), index=True)
    with pytest.warns(dsx.DensescaleWarning, match="line 1 .*dims='channel,t'"):
        assert dsx.read(path).shape == (72, 9)
    assert dsx.read(path, dims="channel,t").sizes == {"channel": 72, "t": 9}
