"""The frames of a fleet that served requests. Each shows the last totals that the record kept."""

from ...observer import Event
from ...record.reader import StoredRun
from ..fold import request_captions
from ..fold.captions import Caption
from ..fold.history import Json
from ..fold.request_history import RequestHistory
from .frames import Frames

# Nearly every station's figures and files change from one frame to the next.
_ENTRIES, _ENTRIES_A_STATION = 5e5, 20


class RequestFrames(Frames):
    """There is no popularity to check the events against, and no verdict to follow."""

    history: RequestHistory

    def __init__(self, run: StoredRun) -> None:
        super().__init__(run, RequestHistory(run.scenario))

    def affordable(self) -> float:
        """Return how many frames the page has room for."""
        game = self._scenario.game
        held = max(sum(game.capacities) if game.catalogue.sizes is None else 0, 10 * len(game))
        return _ENTRIES / (held + _ENTRIES_A_STATION * len(game))

    def take(self, t: float) -> None:
        """Add a frame of the fleet as it stands."""
        traffic = self.history.traffic()
        self._add_frame(t, request_captions.so_far(self._scenario, self._states, traffic), traffic)

    def finish(self, end: float, bound: bool) -> Json:
        """Add the last frame. The result is newer than the last totals, if the run was stopped."""
        history, outcome = self.history, self._run.outcome
        if outcome:
            self._moves = outcome.moves
            self._states = request_captions.final_states(self._scenario, outcome)
            history.files = [outcome.placements.get(name, []) for name in self._scenario.ids]
        traffic = history.traffic(outcome) | {"final": True}
        self._add_frame(end, request_captions.final(outcome, traffic), traffic)
        return {"chart": history.chart(end) | {"end": end}}

    def _follow(self, event: Event) -> None:
        kind = event["event"]
        if kind in ("join", "leave"):
            station = self._scenario.index[event["station"]]
            self._states[station] = "serving" if kind == "join" else "offline"
        elif kind == "served":
            self._moves = event["moves"]
            self._with_news.update(self.history.recent)

    def _add_frame(self, t: float, words: Caption, traffic: Json) -> None:
        by_station = {"local": self.history.local(), "counts": self.history.counts}
        self._add(t, words, {"traffic": traffic}, by_station)
