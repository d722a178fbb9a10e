"""Results as a notebook meets them: tables, rows, curves and plots."""

import pickle

import pytest

from cachefleet import InputError, Result, compare, news, simulate, sweep
from cachefleet.coordinator.events import Event
from cachefleet.coordinator.views.curve import MOST_POINTS, CurveRecorder

MAGIC = {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}


@pytest.fixture
def sites(tmp_path):
    path = tmp_path / "<b>$x^$.csv"
    path.write_text("id,x,y,radius\na,0,0,100\nb,60,0,100\nc,120,0,100\n")
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (simulate, "svg"),
        (lambda sites: sweep(sites, {"file": [sites]}, seeds=1), "png"),
        (lambda sites: compare(sites, ["robr", "popular"], seeds=1), "pdf"),
        (lambda sites: news(sites, ["0"], seeds=1, workers=1, request_count=100), "svg"),
    ],
)
def test_each_result_shows_gives_rows_and_plots(make, kind, sites, tmp_path):
    done = make(sites)
    assert len(repr(done)) < 120
    assert "<table>" in done._repr_html_() and "<b>" not in done._repr_html_()
    rows = done.rows()
    assert all(row.keys() == rows[0].keys() for row in rows)
    assert not any(isinstance(value, list | dict) for row in rows for value in row.values())
    figure = done.plot(tmp_path / f"plot.{kind}")
    assert (tmp_path / f"plot.{kind}").read_bytes().startswith(MAGIC[kind])
    assert figure._repr_png_().startswith(MAGIC["png"])


def test_a_curve_follows_the_run_and_is_no_part_of_the_result(sites):
    events = []
    result = simulate(sites, on_event=events.append)
    moves = [{"time": e["t"], "hit_probability": e["hit"]} for e in events if e["event"] == "move"]
    assert result.curve()[1:-1] == moves
    assert result.curve()[0]["hit_probability"] == pytest.approx(result.popular_hit_probability)
    assert pickle.loads(pickle.dumps(result)).curve() == result.curve()
    stored = Result.model_validate_json(result.to_json())
    assert stored == result
    with pytest.raises(InputError, match="has a curve"):
        stored.plot()
    with pytest.raises(InputError, match="end its name in"):
        result.plot(sites.with_suffix(".doc"))


def test_a_long_curve_is_thinned_evenly():
    recorder = CurveRecorder()
    for step in range(50_000):
        recorder(Event(step, step / 50_000))
    times = [time for time, _ in recorder.until(50_000).points]
    assert len(times) <= MOST_POINTS
    assert times[:-2] == list(range(0, 49_999, 16))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([0, 0.1, 1, 10], "symlog"),
        ([1, 2, 4, 8, 16], "log"),
        ([1, 2, 3], "linear"),
    ],
)
def test_a_log_axis_where_the_values_call_for_one(values, scale, sites):
    done = sweep(sites, {"delay": values}, seeds=1, workers=1)
    assert done.plot().axes[0].get_xscale() == scale


@pytest.mark.slow
def test_a_plot_in_an_earlier_format_is_never_left_stale(sites, tmp_path):
    compare(sites, ["popular"]).save(tmp_path / "out", "svg")
    compare(sites, ["greedy"]).save(tmp_path / "out", "pdf")
    assert "greedy" in (tmp_path / "out" / "compare.svg").read_text()
    assert not (tmp_path / "out" / "compare.png").exists()
