"""How `online` did at one delay."""

from ...coordinator.result import SCORES
from ..compare.outcome import Means, fields_of

NEVER = "never"


class NewsPoint(Means):
    """`delay` is as it was given, or `never`, for which its two means are None.

    `lead` is the hit ratio less the best rival's. Its interval is that of the differences on each
    seed, which is narrower than the two hit ratios' intervals suggest.
    """

    _NAMES = fields_of(SCORES)

    delay: str
    delay_seconds: float | None
    delay_requests: float | None
    hit_ratio: float
    hit_ratio_low: float | None
    hit_ratio_high: float | None
    backhaul: float
    backhaul_low: float | None
    backhaul_high: float | None
    lead: float
    lead_low: float | None
    lead_high: float | None
