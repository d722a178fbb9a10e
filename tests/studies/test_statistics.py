import numpy as np
import pytest
from scipy import stats

from cachefleet.studies.statistics import Interval, interval, t_quantile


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
