"""Our rule for requests: keep a passing file if it is worth more than what it would displace.

The station that serves a miss has the file in hand, so this costs no backhaul beyond the misses.
So that the work doesn't grow with the capacity, it values only a few held files at each such miss:
a shortlist of the weakest that it has found, and some of the others in turn.

A file's value is its rate, times the share of its requests that no other station would serve. The
neighbours' news gives that share, and so do the outcomes of the requests that it has heard.
The rule mixes the two by its trust in the news.
"""

from collections import deque
from typing import ClassVar

from ...game.catalogue import Change, Files
from ...game.response import Responder
from ..learning.responder import VOUCHED, LearningResponder
from ..learning.trust import NewsCheck
from ..serving_view import ServingView
from ..view import View
from .base import Request, Rule, Step, explain_by_value

_HORIZON = 0.15
"""In reaches. A swap is free, so all but the briefest bursts are worth catching."""
_SHORTLIST, _IN_TURN = 3, 3
_HOPELESS, _FADING = 0.75, 0.9
"""A file is turned away unseen below this share of the weakest value last found, which fades."""
_AUTO = "auto"
_CHECK_EVERY = 4
"""The news is checked against one request in so many, which does as well as checking all."""
_LEAST_PRIOR = 0.2
"""Without news, the own share of a file seldom heard, if neighbours cover the whole station."""
_MARGIN = 0.4
"""Without news, such a station wants a file to be this much better, as its shares are noisy."""


class Online(Rule):
    """Acts only on the misses that it serves. `trust` is its present trust in the news."""

    wakes = False
    learns = False  # it counts each request itself, along with the outcome
    parameters: ClassVar = {"trust": _AUTO}
    _parameter_ranges: ClassVar = {"trust": (0.0, 1.0)}
    _local_parameters: ClassVar = {"trust": 1.0}
    trust = 1.0

    def start(self, responder: Responder) -> Step:
        assert isinstance(responder, LearningResponder)
        responder.estimate.look_ahead(_HORIZON)
        self._responder, self._estimate = responder, responder.estimate
        given = self.parameters.get("trust", self.trust)
        self._check = NewsCheck() if given == _AUTO else None
        self.trust = self.trust if self._check else given
        area = responder.neighbourhood
        self._share = area.share
        alone = area.uncovered((1 << len(area.neighbours)) - 1) / area.share if area.share else 1.0
        self._prior = 1 - (1 - _LEAST_PRIOR) * (1 - alone)
        self._margin = _MARGIN * (1 - alone)
        self._shortlist: list[int] = []
        """Each held file is either on the shortlist, or waiting."""
        self._waiting: deque[int] = deque()
        self._bar = 0.0
        return Step(())

    def hear(self, view: ServingView, request: Request) -> Change | None:
        file, hit, sole, serving = request
        estimate, elsewhere = self._estimate, hit and not sole
        if self._check and not estimate.heard % _CHECK_EVERY:
            by_record = estimate.own_share(file)
            if by_record is not None:
                by_news = self._responder.forecast(file, not hit)
                self.trust = self._check.trust_after(by_news, by_record, not elsewhere)
        estimate.count(file, elsewhere)
        if hit or not serving or file in view.held:
            return None
        if not (self._shortlist or self._waiting):  # any files are a first placement's
            self._waiting = deque(view.held)
        units = self._responder.units(file)
        if units > self._responder.limit:
            return None
        dropped = self._make_room(view, file, units) if units > view.room else []
        if dropped is None:
            return None
        # Newcomers are the likeliest to fade, so they are watched first.
        self._shortlist.append(file)
        if len(self._shortlist) > 2 * _SHORTLIST:
            self._waiting.append(self._shortlist.pop(0))
        return Change((file,), dropped)

    def explain(self, view: View, took: Files, dropped: Files) -> str:
        return explain_by_value(self._value, view, took, dropped)

    def _value(self, file: int) -> float:
        rate, own, kept_elsewhere = self._estimate.outlook(file, self._prior)
        weight = own * self._share * (VOUCHED if kept_elsewhere else 1.0)
        if trust := self.trust:
            weight = trust * self._responder.weight(file) + (1 - trust) * weight
        return rate * weight

    def _make_room(self, view: ServingView, file: int, units: int) -> list[int] | None:
        """Return the files of least value for their size, if `file` is worth more than they are."""
        held, waiting = view.held, self._waiting
        # At full trust the two give the same, and the responder is quicker.
        value = self._responder.value if self.trust == 1 else self._value
        gain = value(file)
        if gain < self._bar * units:
            self._bar *= _FADING
            return None
        files, needed = self._shortlist, units - view.room
        for _ in range(min(_IN_TURN, len(waiting))):
            files.append(waiting.popleft())
        if needed > len(files):  # a large file may need more room than those take together
            short = needed - sum(map(held.__getitem__, files))
            while short > 0:
                files.append(waiting.popleft())
                short -= held[files[-1]]
        density = {each: value(each) / held[each] for each in files}
        files.sort(key=density.__getitem__)
        self._bar = _HOPELESS * density[files[0]]

        gain /= 1 + self._margin * (1 - self.trust)
        # Room that is freed but not needed will be filled again, so only the rest is a loss.
        dropped = 0
        while needed > 0:
            weakest = files[dropped]
            gain -= density[weakest] * min(needed, held[weakest])
            needed -= held[weakest]
            dropped += 1
        leaving = files[:dropped] if gain > self._responder.epsilon else None
        if leaving:
            del files[:dropped]
        self._shortlist = files[:_SHORTLIST]
        waiting.extend(files[_SHORTLIST:])
        return leaving


RULE = Online
