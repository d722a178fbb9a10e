"""Our rule for requests: keep a passing file if it is worth more than what it would displace.

The station that serves a miss has the file in hand, so this costs no backhaul beyond the misses.
So that the work doesn't grow with the capacity, it values only a few held files at each such miss:
a shortlist of the weakest that it has found, and some of the others in turn.
"""

from collections import OrderedDict
from itertools import islice

from ...game.catalogue import Change
from ...game.response import Responder
from ..learning.responder import LearningResponder
from ..serving_view import ServingView
from .base import Request, Rule, Step

_HORIZON = 0.15
"""In reaches. A swap is free, so all but the briefest bursts are worth catching."""
_SHORTLIST, _IN_TURN = 3, 3
_HOPELESS, _FADING = 0.75, 0.9
"""A file is turned away unseen below this share of the weakest value last found, which fades."""


class Online(Rule):
    """Acts only on the misses that it serves."""

    wakes = False

    def start(self, responder: Responder) -> Step:
        assert isinstance(responder, LearningResponder)
        responder.estimate.look_ahead(_HORIZON)
        self._shortlist: list[int] = []
        """Each held file is either on the shortlist, or waiting."""
        self._waiting: OrderedDict[int, None] = OrderedDict()
        self._bar = 0.0
        return Step(())

    def hear(self, view: ServingView, request: Request) -> Change | None:
        file = request.file
        if request.hit or not request.serving or file in view.held:
            return None
        if not (self._shortlist or self._waiting):  # any files are a first placement's
            self._waiting = OrderedDict.fromkeys(view.held)
        units = view.responder.units(file)
        if units > view.responder.limit:
            return None
        dropped = self._make_room(view, file, units) if units > view.room else []
        if dropped is None:
            return None
        # Newcomers are the likeliest to fade, so they are watched first.
        self._shortlist.append(file)
        if len(self._shortlist) > 2 * _SHORTLIST:
            self._waiting[self._shortlist.pop(0)] = None
        return Change((file,), dropped)

    def _make_room(self, view: ServingView, file: int, units: int) -> list[int] | None:
        """Return the files of least value for their size, if `file` is worth more than they are."""
        held, value, waiting = view.held, view.responder.value, self._waiting
        gain = value(file)
        if gain < self._bar * units:
            self._bar *= _FADING
            return None
        files = self._shortlist + list(islice(waiting, _IN_TURN))
        for each in files[len(self._shortlist) :]:
            del waiting[each]
        # A large file may need more room than those take together.
        needed = units - view.room
        short = needed - sum(map(held.__getitem__, files))
        while short > 0:
            files.append(waiting.popitem(last=False)[0])
            short -= held[files[-1]]
        density = {each: value(each) / held[each] for each in files}
        files.sort(key=density.__getitem__)
        self._bar = _HOPELESS * density[files[0]]

        # Room that is freed but not needed will be filled again, so only the rest is a loss.
        dropped = 0
        while needed > 0:
            weakest = files[dropped]
            gain -= density[weakest] * min(needed, held[weakest])
            needed -= held[weakest]
            dropped += 1
        leaving = files[:dropped] if gain > view.responder.epsilon else None
        if leaving:
            del files[:dropped]
        self._shortlist = files[:_SHORTLIST]
        for each in files[_SHORTLIST:]:
            waiting[each] = None
        return leaving


RULE = Online
