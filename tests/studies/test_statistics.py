import numpy as np
import pytest
from scipy import stats

from cachefleet.studies.statistics import (
    Interval,
    censored_median,
    interval,
    share_interval,
    t_quantile,
)


def test_three_values_use_students_t_not_z():
    found = interval([1, 2, 3])
    margin = 4.302653 / 3**0.5  # from a table of t, with two degrees of freedom
    assert (found.mean, found.low, found.high) == pytest.approx((2, 2 - margin, 2 + margin))


def test_one_value_has_no_interval():
    assert interval([0.3]) == Interval(0.3, None, None, 1)


def test_equal_values_give_exactly_that_value():
    assert interval([0.1] * 7) == Interval(0.1, 0.1, 0.1, 7)


@pytest.mark.slow
def test_intervals_cover_the_true_mean_as_often_as_they_claim():
    found = [interval(row, 0.9) for row in np.random.default_rng(0).normal(size=(2000, 4))]
    assert np.mean([each.low < 0 < each.high for each in found]) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(("values", "level"), [([], 0.95), ([1, 2], 95)])
def test_nonsense_is_refused(values, level):
    with pytest.raises(ValueError):
        interval(values, level)


@pytest.mark.parametrize("level", [0.01, 0.5, 0.9, 0.95, 0.999])
def test_the_t_quantile_is_scipys(level):
    for freedom in (*range(1, 40), 100, 101, 9_999, 100_000):
        expected = stats.t.ppf((1 + level) / 2, freedom)
        assert t_quantile(freedom, level) == pytest.approx(expected, rel=1e-8)


def test_an_interval_is_cut_to_what_is_possible():
    assert interval([0.1, 0.9], least=0, most=1) == Interval(0.5, 0, 1, 2)


@pytest.mark.parametrize("count", [1, 6, 10, 1000])
def test_a_shares_interval_is_scipys_exact_one(count):
    for successes in {0, 1, count // 3, count}:
        found, expected = share_interval(successes, count), stats.binomtest(successes, count)
        assert (found.low, found.high) == pytest.approx(tuple(expected.proportion_ci()), abs=1e-9)


def test_a_censored_median_is_right_whatever_the_hidden_times_were():
    random, open_ones = np.random.default_rng(0), 0
    for _ in range(300):
        times = random.exponential(size=random.integers(1, 9))
        limits = random.choice([0.7, 1.4], len(times))
        seen = times <= limits
        middle, longer = censored_median(times[seen].tolist(), limits[~seen].tolist())
        assert middle <= np.median(times) if longer else middle == np.median(times)
        open_ones += longer
    assert 50 < open_ones < 200
