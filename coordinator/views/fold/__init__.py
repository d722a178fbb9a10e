"""From a run's events to frames, which the live page, the terminal and the report all draw.

Start with `history.py`. `popularity_history.py` and `request_history.py` complete it for each kind
of run, and the two modules of captions put the verdict in words.
"""

from ....topologies.scenario import Scenario
from .history import History
from .popularity_history import PopularityHistory
from .request_history import RequestHistory


def history_for(scenario: Scenario, bound: bool = True, real_time: bool = False) -> History:
    """Return the kind of history that a scenario needs."""
    kind = RequestHistory if scenario.has_requests else PopularityHistory
    return kind(scenario, bound, real_time)
