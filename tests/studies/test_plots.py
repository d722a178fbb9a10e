"""The studies' plots show the values of their tables, each in its own place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cachefleet import compare, news, sweep
from support.plots import bars, error_bars, labelled, marked

pytestmark = pytest.mark.slow

FEW = {"seeds": 3, "workers": 1}
REQUESTS = {"requests": "zipf", "request_count": 300, "count": 4, "size_variance": 1}
DELAYS, GUARDS = [0, 1, 10], ["none", "lock"]


@pytest.fixture(scope="module")
def done():
    return sweep("town", {"delay": DELAYS, "guard": GUARDS}, count=8, time_limit=100, **FEW)


def test_a_sweeps_plot_shows_its_summary(done):
    def rows(measure, guard):
        return [r for r in done.summary if (r["measure"], r["guard"]) == (measure, guard)]

    share, *panels = done.plot().axes
    for series, guard in zip(error_bars(share), GUARDS, strict=True):
        names = ("converged_share", "converged_low", "converged_high")
        expected = [(r["delay"], *(100 * r[name] for name in names)) for r in rows("moves", guard)]
        assert_allclose(series, expected)
    captions = {"converged_at": "time to", "hit_probability": "hit prob", "messages": "messages"}
    for axes, (measure, caption) in zip(panels, captions.items(), strict=True):
        assert axes.get_ylabel().startswith(caption)
        for series, guard in zip(error_bars(axes), GUARDS, strict=True):
            known = (row for row in rows(measure, guard) if row["n"])
            assert_allclose(series, [(r["delay"], r["mean"], r["low"], r["high"]) for r in known])
    swinging = rows("unconverged_mean_hit_probability", "none")[-1]
    assert marked(panels[0], "^") == [(10, 100)]
    assert marked(panels[1], "x") == [(10, swinging["mean"])]


def test_the_plot_of_curves_has_a_line_and_a_band_for_each_point(done):
    figure = done.plot_curves()
    legend = figure.legends[0]
    assert [text.get_text() for text in legend.texts] == [f"delay = {each}" for each in DELAYS]
    for axes, guard in zip(figure.axes, GUARDS, strict=True):
        assert axes.get_title("left") == f"guard = {guard}"
        drawn = zip(DELAYS, axes.lines, axes.collections, legend.legend_handles, strict=True)
        for delay, line, band, handle in drawn:
            rows = [row for row in done.curves if (row["delay"], row["guard"]) == (delay, guard)]
            assert_allclose(line.get_xydata(), [(row["time"], row["mean"]) for row in rows])
            corners = {(row["time"], row[end]) for row in rows for end in ("low", "high")}
            assert set(map(tuple, band.get_paths()[0].vertices)) == corners
            assert line.get_color() == handle.get_color()
            low, high = axes.get_ylim()
            assert all(low <= row["low"] and row["high"] <= high for row in rows)


def test_a_comparison_shows_each_policys_gap_to_the_bound():
    found = compare("town", ["popular", "robr", "greedy"], **FEW)
    (axes,) = found.plot().axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert names == ["greedy", "robr", "popular"]

    def gap(hit):
        return 100 * (1 - hit / found.upper_bound)

    gaps = [(place, gap(found.policies[name].hit_probability)) for place, name in enumerate(names)]
    assert_allclose([(bar.get_center()[1], bar.get_width()) for bar in bars(axes)], gaps, atol=1e-9)
    robr = found.policies["robr"]
    assert_allclose(marked(axes, "|"), [(gap(robr.low), 1), (gap(robr.high), 1)], atol=1e-9)


def test_a_comparison_with_requests_shows_each_ratio():
    found = compare("town", ["multi-lru-all", "online", "hindsight"], **REQUESTS, **FEW)
    panels = found.plot().axes
    outcomes = [found.policies[label.get_text()] for label in panels[0].get_yticklabels()]
    for axes, measure in zip(panels, ("hit_ratio", "backhaul", "byte_hit_ratio"), strict=True):
        assert axes.get_xlabel().lower().startswith(measure.replace("_", " "))
        assert_allclose(
            [b.get_width() for b in bars(axes)], [getattr(o, measure) for o in outcomes]
        )
        ends = [
            (getattr(each, f"{measure}_{end}"), place)
            for place, each in enumerate(outcomes)
            for end in ("low", "high")
        ]
        assert_allclose(marked(axes, "|"), ends)


def test_the_study_of_news_shows_its_points_and_the_rival():
    found = news("town", [0, "1s", "never"], **REQUESTS, **FEW)
    top, bottom = found.plot().axes
    for axes, measure in ((top, "hit_ratio"), (bottom, "lead")):
        expected = [
            (place, *(getattr(point, measure + end) for end in ("", "_low", "_high")))
            for place, point in enumerate(found.points)
        ]
        assert_allclose(error_bars(axes)[0], expected)
    assert [label.get_text().split()[0] for label in bottom.get_xticklabels()] == [
        "0",
        "1s",
        "never",
    ]
    (level,) = (y for name, y in labelled(top).items() if name.startswith(found.best_rival))
    assert np.all(np.array(level) == found.rivals[found.best_rival].hit_ratio)
