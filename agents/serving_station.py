"""A station that serves requests, and so is told no popularity."""

from ..broker.messages import Status
from ..game.catalogue import Files
from .log import StationLog
from .rules.base import Request
from .station import Station


class ServingStation(Station):
    """Its demand keeps changing, so it never claims to be settled."""

    __slots__ = ()

    def hear(self, request: Request, now: float) -> None:
        """Take a request from a user whom the station covers."""
        rule, view = self._rule, self.view
        if rule.learns:
            view.count(request.file)
        self.idle = False
        files = rule.hear(view, request)
        if files is not None and files != view.own.files:
            passing = request.file if request.serving and not request.hit else None
            self._announce(files, view.own.round, view.own.note, now, passing)
        if self._log:
            self._log.served(request)

    def status(self, vouch: bool = True) -> Status:
        """Return the station's counters."""
        return super().status(vouch=False)

    def _announce(
        self, files: Files, round: int, note: bytes, now: float, passing: int | None = None
    ) -> None:
        """`passing` is a file that a miss has just brought in, and so needs no fetch."""
        ahead = len(set(files).difference(self.view.own.files, (passing,)))
        super()._announce(files, round, note, now)
        self.view.own.prefetched += ahead

    def _report(self) -> None:
        # There is no verdict to hurry, so the heartbeat's status is enough.
        self._reported = True

    def _log_move(self, log: StationLog, files: Files, now: float) -> None:
        log.kept(self.view, files, now, self._rule.explain)

    def _log_stay(self, log: StationLog, now: float) -> None:
        """Log nothing, as most wake-ups change nothing."""
