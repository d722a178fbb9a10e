from datetime import datetime, timedelta
from random import Random

import pytest

from cachefleet.topologies.tables.dates import time_ranks

DAYS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", "%Y-W%W")
TIMES = ("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%d/%m/%Y %Hh%M", "%a %b %d %H:%M:%S %Y")


@pytest.mark.parametrize("form", [*DAYS, *TIMES, "%Y-%m", "%b %Y", "%b-%y", "%Y %B"])
def test_some_reading_puts_the_cells_in_order_of_time(form):
    random = Random(form)
    times = [datetime(2023, 1, 1) + timedelta(40 * n, random.randrange(86_400)) for n in range(12)]
    order = random.sample(range(12), 12)
    assert order in list(time_ranks([times[rank].strftime(form) for rank in order]))


def test_months_in_another_language_give_no_order():
    assert list(time_ranks(["1 mai 2024", "2 avril 2024", "3 juin 2024"])) == []
