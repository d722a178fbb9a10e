"""A station that serves requests, and so is told no popularity."""

from ..broker.messages import Announcement, Changes, Requests, Status
from ..game.catalogue import Change
from .announcer import Announcer
from .log import StationLog
from .rules.base import Request, Step
from .serving_view import ServingView
from .station import Station


class ServingStation(Station):
    """Its demand keeps changing, so it never claims to be settled. Call `equip` before use."""

    _view_kind = ServingView
    view: ServingView

    def equip(self, large: bool, among_large: bool) -> None:
        """Say whether its own cache is large, and whether any in the fleet is."""
        self.announcer = Announcer(self.view, large)
        self._large, self._among_large = large, among_large
        self._untold: list[Change] = []
        """The moves since its last message."""
        self._batching = False

    def connect(self, boot: int, now: float) -> None:
        super().connect(boot, now)
        self.announcer.begin()
        self._show_life(now)

    def hear(self, request: Request, now: float) -> None:
        """Take a request from a user whom the station covers."""
        rule, view = self._rule, self.view
        if rule.learns:
            view.count(request.file)
        self.idle = False
        answer = rule.hear(view, request)
        if answer is not None:
            change = answer if isinstance(answer, Change) else Change.between(view.held, answer)
            self._move(change, now, request.file if request.serving and not request.hit else None)
            if self._untold and not self._batching:
                self._tell(view.head.round, view.head.note, now)
        if self._log:
            self._log.served(request, rule, now)

    def hear_batch(self, batch: Requests, now: float) -> None:
        """Take requests that have come together. A large cache tells of them in one message."""
        self._batching = self._large
        for file, outcome, serving in batch.requests:
            self.hear(Request(file, outcome != "miss", outcome == "sole", serving), now)
        self._batching = False
        if self._untold:
            self._tell(self.view.head.round, self.view.head.note, now)
        for move in self.outbox:
            if isinstance(move, Announcement):
                move.after_request = batch.played
        if batch.requests:
            self.announcer.after_request = batch.played
        else:  # the users ask what the station holds
            self.outbox.append(self.announcer.repeat_whole(now))
            self._show_life(now)

    def repeat(self, now: float) -> None:
        if self._among_large:
            self.outbox += self.announcer.beat(now)
        super().repeat(now)

    def repeat_placement(self, now: float) -> None:
        if self.announcer.whole:
            self.outbox.append(self.announcer.repeat_whole(now))

    def status(self, vouch: bool = True) -> Status:
        """Return the station's counters."""
        return super().status(vouch=False)

    def _show_life(self, now: float) -> None:
        """Show those who hear its whole placement that they can hear its changes too."""
        if self._among_large:
            self.outbox.append(self.announcer.sign_of_life(now))

    def _note_repeat(self, message: Announcement) -> None:
        self.repeats += 1
        if isinstance(message, Changes):
            self.announcer.hear(message)

    def _play_best(self, now: float) -> None:
        move = self.view.best_change()
        assert move is not None
        self._move(move[0], now)
        self._tell(self.view.head.round, b"", now)

    def _follow(self, step: Step | Change | None, now: float) -> None:
        view = self.view
        round, note = view.head.round, b""
        if isinstance(step, Step):
            self._move(Change.between(view.held, step.files), now)
            round, note = step.round, step.note
        elif step is not None:
            self._move(step, now)
        retold = step is not None and (round, note) != (view.head.round, view.head.note)
        if self._untold or retold or view.head.annealing != self._rule.annealing:
            self._tell(round, note, now)

    def _move(self, change: Change, now: float, passing: int | None = None) -> None:
        """`passing` is a file that a miss has just brought in, and so needs no fetch."""
        took, dropped = change
        if took or dropped:
            if self._log:
                self._log.kept(self.view, change, now, self._rule.explain)
            self.view.apply(change)
            self._untold.append(change)
            head = self.view.revise()
            head.moves, head.moved_at = head.moves + 1, now
            head.prefetched += len(took) - (passing in took)
            head.fetched += len(took) * self._large

    def _tell(self, round: int, note: bytes, now: float) -> None:
        head, annealing, moves = self.view.revise(), self._rule.annealing, self._untold
        steps = int(bool(moves) or note != head.note or annealing != head.annealing)
        head.version += steps
        head.sent, head.round, head.note = now, round, note
        head.stamp, head.annealing = self._guard.stamp, annealing
        self.outbox += self.announcer.announce(moves, steps)
        self._untold, self._silent_beats = [], 0

    def _report(self) -> None:
        # There is no verdict to hurry, so the heartbeat's status is enough.
        self._reported = True

    def _log_settled(self, log: StationLog) -> None:
        """Note nothing, as no move is put down to a neighbour's news."""

    def _log_stay(self, log: StationLog, now: float) -> None:
        """Log nothing, as most wake-ups change nothing."""
