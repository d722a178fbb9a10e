"""How far a station should believe its neighbours' news, judged without a clock.

Before a request, a station has two forecasts of whether it will be the station's own, in that no
other holds the file for its user. One is the share of its area that the news leaves uncovered. The
other is the own share of the file's latest requests. The outcomes give the news a least-squares
weight against that record. Fresh news is exact, so its weight is 1, and stale news gets less.
"""

_KEPT = 0.996
"""The share of the evidence that outlasts each new outcome."""
_PRIOR = 0.1
"""Evidence in favour of the news, which decides while the two forecasts agree."""
_USELESS = 2 / 3
"""The weight at which trust reaches 0.

Most requests are for files that stay put, whereas decisions are about those that come and go. So
news misleads decisions while it still forecasts requests fairly well.
"""


class NewsCheck:
    """Scores the news against what the station then hears."""

    __slots__ = ("_agreement", "_spread")

    def __init__(self) -> None:
        self._agreement = self._spread = 0.0

    def trust_after(self, by_news: float, by_record: float, own: bool) -> float:
        """Take the two forecasts and the outcome, and return the trust, from 0 to 1."""
        gap = by_news - by_record
        self._agreement = agreement = self._agreement * _KEPT + gap * (own - by_record)
        self._spread = spread = self._spread * _KEPT + gap * gap
        if agreement >= spread:
            return 1.0
        weight = (agreement + _PRIOR) / (spread + _PRIOR)
        return (weight - _USELESS) / (1 - _USELESS) if weight > _USELESS else 0.0
