"""One station, as a state machine.

Theory of operation: a driver calls `connect`, then `wake`, `receive` and `repeat` as things happen,
passing the time. Each call leaves the messages to send in `outbox`, which the driver empties. The
station has no socket, clock or global random state, and knows only its neighbourhood, so the MQTT
shell and the virtual-time engine drive the very same object.

The rule says *what* to hold and the guard says *when* a best response may be played. After a
move, and at a wake-up that follows news, the station tells the coordinator in a status exactly
which versions it has seen and whether it could still gain.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import ClassVar

from ..broker.messages import (
    Addressed,
    Announcement,
    GuardMessage,
    Message,
    News,
    Placement,
    Presence,
    Status,
    Token,
)
from ..game.catalogue import Catalogue, Change, Files
from ..game.response import Responder
from .guards.base import Guard
from .log import StationLog
from .rules.base import Rule, Step
from .trickle import Trickle
from .view import View


class Station:
    """A cache that plays against its neighbours. While `idle`, a wake-up would change nothing."""

    __slots__ = (
        "_era",
        "_guard",
        "_log",
        "_neighbours",
        "_reported",
        "_rule",
        "_serial",
        "_silent_beats",
        "_start",
        "bytes",
        "dropped",
        "idle",
        "latency",
        "listens",
        "messages",
        "outbox",
        "repeats",
        "skipped_wakes",
        "trickle",
        "view",
        "wakes",
    )
    _view_kind: ClassVar[type[View]] = View
    restless = False
    """Whether it must be woken even while `idle`."""

    def __init__(
        self,
        responder: Responder,
        rule: Rule,
        guard: type[Guard],
        wake: float,
        log: StationLog | None = None,
        start: Files | None = None,
        names: tuple[str, ...] = (),
    ) -> None:
        """`start`, if given, takes the place of the rule's first placement."""
        self._start = start
        self.wakes, self.listens = rule.wakes, rule.listens
        self.view = self._view_kind(responder)
        self.view.names = names
        self.outbox: list[Message] = []
        self.idle = False
        self.messages = self.repeats = self.bytes = self.dropped = self.skipped_wakes = 0
        self.latency = 0.0
        self._neighbours = self.view.neighbourhood.neighbours
        self._rule = rule
        self._guard = guard(self.view, self.outbox, wake, rule.random)
        self._log = log
        self._era = self._serial = 0
        self._reported = False
        self._silent_beats = 0
        self.trickle: Trickle | None = None
        """If set, it spaces out the repeats."""

    @property
    def last_number(self) -> int:
        """The highest version or serial used so far, which the next boot must exceed."""
        return max(self._serial, self.view.head.version) if self._serial else 0

    def connect(self, boot: int, now: float) -> None:
        """Announce the station on a new connection. A cache that was running keeps its files."""
        view = self.view
        if self._serial:
            view.own = replace(view.own, boot=boot, version=boot, sent=now)
        else:
            files, round, note = self._rule.start(view.responder)
            view.own = Placement(
                boot=boot,
                version=boot,
                files=files if self._start is None else self._start,
                sent=now,
                started=now,
                round=round,
                annealing=self._rule.annealing,
                note=note,
                sender=view.neighbourhood.station,
            )
        self._serial = boot
        self.outbox += (
            Presence(boot=boot, online=True, started=view.own.started, sender=view.own.sender),
            view.own,
        )
        self._silent_beats = 0
        self._reported = self.idle = False
        if self._log:
            self._log.connected(view, now)

    def wake(self, now: float) -> None:
        """Consider a move."""
        version = self.view.head.version
        if self._rule.leading:
            self._follow(self._rule.wake(self.view), now)
            if not self._reported and not self._rule.annealing:
                self._report()
        elif not self.idle:
            self._respond(now)
        if self._log and version == self.view.head.version:
            self._log_stay(self._log, now)

    def take(self, news: News, now: float) -> None:
        """Take whatever has come from a neighbour."""
        if isinstance(news, Announcement):
            self.receive(news, now)
        elif isinstance(news, Token):
            self.receive_token(news, now)
        elif isinstance(news, GuardMessage):
            self.receive_message(news, now)
        else:
            self.receive_presence(news, now)

    def receive(self, message: Announcement, now: float) -> None:
        """Take a neighbour's placement, or its changes."""
        slot, view, guard = bisect_left(self._neighbours, message.sender), self.view, self._guard
        old = view.latest[slot]
        before = view.heard[slot] if guard.listens else None
        if message.repeat or (
            old and old.version == message.version and old.round == message.round
        ):
            self._note_repeat(message)
        else:
            self.messages += 1
            self.bytes += message.size
            self.latency += now - message.sent
        if self._log:
            self._log.arrived(view, message, now)
        if view.learn(slot, message):
            self._reported = self.idle = False
            if message.repeat and self.trickle and old:
                self.trickle.note_loss()
            if guard.listens and (after := view.heard[slot]):
                guard.hear(before, after, now)
            if self._log:
                self._log.heard(old, message, now)
            if guard.waiting or self._rule.leading:
                self._react(now)

    def receive_token(self, token: Token, now: float) -> None:
        """Take a neighbour's message to the guard, and the placement that comes with it."""
        self._count(token, now)
        slot = bisect_left(self._neighbours, token.sender)
        old = self.view.latest[slot]
        if self._log:
            self._log.arrived(self.view, token, now)
        if self.view.learn(slot, token.placement):
            self._reported = self.idle = False
            if self._log:
                self._log.heard(old, token.placement, now)
        self._guard.receive(slot, token, now)
        self._react(now)

    def receive_message(self, message: GuardMessage, now: float) -> None:
        """Take what a neighbour's guard has to say to ours."""
        self._count(message, now)
        name = self.view.names[1 + bisect_left(self._neighbours, message.sender)]
        self._guard.on_message(name, message.data, now)

    def receive_presence(self, presence: Presence, now: float) -> None:
        """Take the notice that a neighbour's connection has ended; its cache counts as empty."""
        slot = bisect_left(self._neighbours, presence.sender)
        alive = self.view.latest[slot] is not None
        if self._log and not presence.online:
            self._log.arrived(self.view, presence, now)
        if not presence.online and self.view.bury(slot, presence.boot):
            self._lose(presence.sender, alive, now)

    def give_up_on(self, neighbour: int, now: float) -> None:
        """Count a neighbour as dead because the driver no longer hears it."""
        slot = bisect_left(self._neighbours, neighbour)
        alive = self.view.latest[slot] is not None
        self.view.give_up(slot)
        self._lose(neighbour, alive, now)

    def expect(self, neighbour: int, boot: int) -> None:
        """Note that the driver hears this boot of a neighbour right now, so it is the live one."""
        if self.view.expect(bisect_left(self._neighbours, neighbour), boot):
            self._reported = self.idle = False

    def enter_era(self, era: int, catalogue: Catalogue) -> None:
        """Note that the scenario's `era`-th event has happened, leaving this popularity."""
        self._era = era
        self.view.shift(catalogue)
        self._reported = self.idle = False

    def repeat(self, now: float) -> None:
        """Say everything again, which repairs loss and shows that the station is alive."""
        spacing, trickle = 1, self.trickle
        if trickle:
            trickle.beat()
            if trickle.beats > 1 and self.view.unheard:
                trickle.note_loss()
            spacing = trickle.spacing
        self._silent_beats += 1
        # A repeat on the heels of the original could overtake it, and so shorten the delay.
        if self._silent_beats > 1 and self._silent_beats % spacing == 0:
            self.repeat_placement(now)
        self.outbox.append(self.status())
        # The guard's repeats needn't show that the station is alive, so they can be rarer still.
        if not trickle or trickle.beats % (2 * spacing - 1) == 0:
            self.repeat_guard(now)
        if self._log and self._guard.waiting:
            self._log.waiting(self.view, self._guard.awaited(), now)

    def repeat_placement(self, now: float) -> None:
        """Say again what the station holds."""
        self.outbox.append(replace(self.view.own, sent=now, repeat=True))

    def repeat_guard(self, now: float) -> None:
        """Let the guard say again what may have been lost."""
        before = len(self.outbox)
        self._guard.repeat(now)
        for message in self.outbox[before:]:
            if isinstance(message, GuardMessage):
                message.repeat = True

    def status(self, vouch: bool = True) -> Status:
        """Return what the station can vouch for right now, or else just its counters."""
        view = self.view
        own = view.head
        self._serial += 1
        return Status(
            serial=self._serial,
            version=own.version,
            settled=vouch and not self._rule.annealing and view.improvement() is None,
            seen=tuple(view.seen),
            era=self._era,
            started=own.started,
            messages=self.messages,
            repeats=self.repeats,
            bytes=self.bytes,
            latency=self.latency,
            dropped=self.dropped,
            skipped_wakes=self.skipped_wakes,
            sender=own.sender,
        )

    def _count(self, message: Addressed, now: float) -> None:
        if message.repeat:
            self.repeats += 1
        else:
            self.messages += 1
            self.bytes += message.size
            self.latency += now - message.sent

    def _note_repeat(self, message: Announcement) -> None:
        self.repeats += 1

    def _respond(self, now: float) -> None:
        view, guard = self.view, self._guard
        gain = view.best_gain()
        if gain is not None:
            was_waiting = guard.waiting
            if not guard.permits(gain, now):
                if self._log and guard.waiting and not was_waiting:
                    self._log.waiting(view, guard.awaited(), now)
                self.idle = guard.waiting
                return
            self._play_best(now)
            view.assume_best()
        elif self._log:
            self._log_settled(self._log)
        if guard.waiting:
            guard.finish(now)
        self._report()
        self.idle = True

    def _play_best(self, now: float) -> None:
        move = self.view.improvement()
        assert move is not None
        self._announce(move[0], self.view.own.round, b"", now)

    def _follow(self, step: Step | Change | None, now: float) -> None:
        own = self.view.own
        if isinstance(step, Change):
            step = Step(step.applied_to(own.files), own.round)
        elif step is None:
            if own.annealing == self._rule.annealing:
                return
            step = Step(own.files, own.round)
        if step != (own.files, own.round, own.note) or own.annealing != self._rule.annealing:
            self._announce(*step, now)
            if step.files != own.files:
                self._report()

    def _react(self, now: float) -> None:
        if self._rule.leading:
            self._follow(self._rule.react(self.view), now)
        elif self._guard.waiting:
            self._respond(now)

    def _lose(self, neighbour: int, was_alive: bool, now: float) -> None:
        self._reported = self.idle = False
        if self._log and was_alive:
            self._log.lost(neighbour, now)
        self._react(now)

    def _announce(self, files: Files, round: int, note: bytes, now: float) -> None:
        view, old = self.view, self.view.own
        moved = files != old.files
        view.own = Placement(
            boot=old.boot,
            version=old.version
            + (moved or note != old.note or old.annealing != self._rule.annealing),
            files=files,
            sent=now,
            started=old.started,
            moves=old.moves + moved,
            moved_at=now if moved else old.moved_at,
            round=round,
            stamp=self._guard.stamp,
            annealing=self._rule.annealing,
            note=note,
            turn=0 if moved else old.turn,
            sender=old.sender,
        )
        if moved and self._log:
            self._log.moved(view, old.files, now)
        self.outbox.append(view.own)
        self._silent_beats, self._reported = 0, False

    def _report(self) -> None:
        self.outbox.append(self.status())
        self._reported = True

    def _log_settled(self, log: StationLog) -> None:
        log.settled(self.view)

    def _log_stay(self, log: StationLog, now: float) -> None:
        log.stayed(now, settled=self.view.improvement() is None)
