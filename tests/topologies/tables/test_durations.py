import io
from datetime import date, time, timedelta

import pandas as pd
import pyarrow
import pytest
import xlwt

from cachefleet import InputError, load_scenario
from cachefleet.topologies.settings.durations import parse_delay
from cachefleet.topologies.settings.file import write_scenario
from support.formats import as_parquet
from support.inputs import as_workbook, save

SECONDS = [0, 1.25, 3000, 93_600, 200_000]
SPANS = [timedelta(seconds=each) for each in SECONDS]


def times(requests, **settings):
    found = load_scenario([(0, 0)], requests=requests, **settings).network.log.times
    return None if found is None else found.tolist()


def as_xls(name):
    book, data = xlwt.Workbook(), io.BytesIO()
    sheet, style = book.add_sheet("Log"), xlwt.easyxf(num_format_str="[h]:mm:ss.000")
    for row, cell in enumerate([name, *(each / 86_400 for each in SECONDS)]):
        sheet.write(row, 0, cell, style)
        sheet.write(row, 1, "a" if row else "file")
    book.save(data)
    return data.getvalue()


def parquet(unit):
    spans = pyarrow.array(SPANS, pyarrow.duration(unit))
    return lambda name: as_parquet({name: spans, "file": ["a"] * 5})


WAYS = {
    **{unit: parquet(unit) for unit in ("ms", "us", "ns")},
    "xlsx": lambda name: as_workbook(Log=[[name, "file"], *([span, "a"] for span in SPANS)]),
    "xls": as_xls,
    "csv": lambda name: pd.DataFrame({name: SPANS, "file": "a"}).to_csv(index=False),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("suffix", ["", "_ms"])
def test_durations_keep_their_own_unit(tmp_path, way, suffix):
    assert times(save(tmp_path, WAYS[way](f"time{suffix}"), "log")) == pytest.approx(SECONDS)
    delays = save(tmp_path, WAYS[way](f"delay{suffix}"), "delays")
    assert parse_delay(f"file:{delays}").values == pytest.approx(SECONDS)


def test_whole_seconds_are_no_unix_times_and_take_no_other_unit(tmp_path):
    spans = pyarrow.array([700_000_000, 700_000_003, None], pyarrow.duration("s"))
    path = save(tmp_path, as_parquet({"time_ms": spans, "file": ["a"] * 3}))
    assert times(path) == [0, 3]
    with pytest.raises(InputError, match="time_ms is in s; leave out #ms"):
        parse_delay(f"file:{path}#time_ms#ms")


def test_times_of_day(tmp_path):
    clock = pyarrow.array([time(0, 0, 0, 12_500), time(0, 50)], pyarrow.time64("ns"))
    path = save(tmp_path, as_parquet({"time": clock, "file": ["a", "a"]}))
    assert times(path) == [0, 2999.9875]
    assert parse_delay(f"file:{path}#time").values == (0.0125, 3000)


@pytest.mark.parametrize("name", ["time", "time_ms", "elapsed"])
def test_a_frame_and_its_record(tmp_path, name):
    scenario = load_scenario([(0, 0)], requests=pd.DataFrame({name: SPANS, "file": "a"}))
    for each in (scenario, load_scenario(write_scenario(scenario.settings, tmp_path))):
        assert each.network.log.times.tolist() == SECONDS


def test_durations_are_not_a_spreadsheets_days():
    spans = pd.to_timedelta([36_000.5, 36_002], unit="s")
    assert times({"time": spans, "file": "a"}) == [0, 1.5]


def test_a_duration_is_added_to_a_date_only_if_it_is_the_time():
    days, spans = [date(2024, 3, 1), date(2024, 3, 2)], [timedelta(hours=23), timedelta(hours=1)]
    assert times({"date": days, "time": spans, "file": "a"}) == [0, 7200]
    assert times({"date": days, "watch_time": spans, "file": "a"}) == [0, 86_400]
    assert times({"watch_time": spans, "file": "a"}) is None
