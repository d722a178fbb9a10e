"""The kinds of demand. A scenario picks one, and asks it whatever depends on that choice."""

import math
from bisect import bisect_left
from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ...game.catalogue import Catalogue
from ...game.errors import InputError
from ...game.numbering import shuffled
from ..settings.annealing import BUILT_IN_RULES
from ..settings.demand import DEFAULT_COUNT, REQUEST_RULES
from ..settings.durations import format_duration, parse_duration
from ..settings.schema import Settings
from .log import RequestLog
from .shot_noise import MOST_BIRTHS, files_alive

_SAME_VOLUME = 0.005
_ENDLESS = 2**62


class Draws(IntEnum):
    """What is drawn at random."""

    REQUESTS, USERS, BIRTHS, NUMBERS = range(4)


class Demand:
    """A popularity that the stations are told. Every other kind makes requests instead."""

    source: str | None = None
    """Where the requests come from, if there are any."""
    by_popularity = True
    """Whether the catalogue's popularity decides what is wanted, so that events can change it."""
    fixed_files = True
    """Whether the catalogue lists all files, each with a share of the demand."""
    count = 0
    """The length of the stream of requests, unless it is endless."""

    def __init__(self, settings: Settings, catalogue: Catalogue, log: RequestLog | None) -> None:
        self.settings, self.catalogue, self.log = settings, catalogue, log
        self._rate = settings.demand.request_rate

    @cached_property
    def files(self) -> Catalogue:
        """The files as the stations know them."""
        return self.catalogue

    @property
    def span(self) -> float:
        """How long the requests take, unless they are endless."""
        return 0.0

    def seed_for(self, draws: Draws, *more: int) -> list[int]:
        """Return the seed of one kind of draws, which follows from the run's."""
        seed = self.settings.run.seed
        return [abs(seed) % 2**32, abs(seed) >> 32 & 2**32 - 1, int(seed < 0), draws, *more]

    def time_of(self, number: int) -> float:
        """Return when a request comes, counting from the first."""
        rate, log = self._rate, self.log
        if isinstance(rate, str):
            assert log is not None and log.times is not None
            return float(log.times.item(number))
        return number / rate

    def length(self, endless: bool) -> int | None:
        """Return the number of requests, or None if they may be `endless` and nothing ends them."""
        unlimited = endless and self.log is None and self.settings.demand.request_count is None
        return None if unlimited else self.count

    def warm_up(self, endless: bool) -> int:
        """Return how many of the first requests aren't scored."""
        given, length = self.settings.demand.warm_up, self.length(endless)
        if not isinstance(given, str):
            return math.floor(given * (length or 0) + 1e-9)
        # A hair less, as 0.1h isn't exactly 360s, and a request at that very time is scored.
        end = parse_duration(given) * (1 - 1e-15)
        return bisect_left(range(length or _ENDLESS), end, key=self.time_of)

    def check_scored(self, endless: bool) -> None:
        """Refuse a warm-up that lasts as long as the requests or the run."""
        demand, limit = self.settings.demand, self.settings.run.time_limit
        if self.source is None or not isinstance(demand.warm_up, str):
            return
        if self.warm_up(endless) == self.length(endless):
            timed = self.log is not None and self.log.times is not None
            at_rate = demand.request_rate != "log"
            pace = f"at {demand.request_rate:,g} a second, " if at_rate else ""
            cause = f"{pace}the last request comes after {format_duration(self.span)}"
            remedy = "play more requests"
            if timed and at_rate:
                remedy = "keep the log's clock with --request-rate log"
        elif limit is not None and limit <= parse_duration(demand.warm_up):
            cause, remedy = f"the run ends after {format_duration(limit)}", "raise --time-limit"
        else:
            return
        raise InputError(
            f"--warm-up {demand.warm_up} leaves nothing to score: {cause}. Shorten it, or "
            f"{remedy}.",
            about="--warm-up",
        )

    def check(self) -> None:
        """Refuse the settings that make no sense with this demand."""
        if (rule := self.settings.agents.rule) in REQUEST_RULES:
            raise InputError(
                f"--rule {rule} learns from requests, and there are none. Add --requests with a "
                "log file, zipf or shot-noise.",
                about="--rule",
            )

    def warnings(self) -> list[str]:
        """Return what is probably not meant."""
        return []


class _Requests(Demand):
    """Requests that are drawn by the popularity, which no station is told."""

    source = "zipf"

    def __init__(self, settings: Settings, catalogue: Catalogue, log: RequestLog | None) -> None:
        super().__init__(settings, catalogue, log)
        given = settings.demand.request_count
        self.count = given or DEFAULT_COUNT if log is None else min(given or len(log), len(log))

    @cached_property
    def files(self) -> Catalogue:
        numbering = shuffled(len(self.catalogue), self.seed_for(Draws.NUMBERS))
        return self.catalogue.without_popularity(numbering)

    @property
    def span(self) -> float:
        return self.time_of(self.count - 1)

    def check(self) -> None:
        settings, log, rule = self.settings, self.log, self.settings.agents.rule
        if rule in BUILT_IN_RULES and rule != "robr":
            raise InputError(
                f"--rule {rule} must be told a fixed popularity, and with --requests no station "
                f"is. Choose robr or one of {', '.join(REQUEST_RULES)}.",
                about="--rule",
            )
        if settings.demand.request_rate == "log" and (log is None or log.times is None):
            raise InputError(
                "--request-rate log needs a log with times. Give a number of requests a second, or "
                "name the column with --request-columns time=NAME.",
                about="--request-rate",
            )
        shifted = any(event.promote or event.zipf is not None for event in settings.events)
        if shifted and not self.by_popularity:
            raise InputError(
                "An event changes the popularity, which only --requests zipf follows. Remove its "
                "`promote` and `zipf`."
            )
        # Only the command knows whether generated requests end, so it checks them again.
        self.check_scored(endless=True)

    def warnings(self) -> list[str]:
        if late := [event.at for event in self.settings.events if event.at > self.span]:
            return [
                f"unless they are endless, the requests end at {self.span:,.0f}s, before the event "
                f"at {min(late):,.0f}s; raise --request-count"
            ]
        return []


class _Logged(_Requests):
    source, by_popularity = "log", False

    def __init__(self, settings: Settings, catalogue: Catalogue, log: RequestLog | None) -> None:
        super().__init__(settings, catalogue, log)
        if log is not None and self.count < len(log):
            # A file's popularity is its share of the requests that are played.
            counts = np.bincount(log.files[: self.count], minlength=len(catalogue))
            self.catalogue = replace(catalogue, weights=counts / self.count)

    def warnings(self) -> list[str]:
        too_many = (self.settings.demand.request_count or 0) > self.count
        short = f"--request-count is past the end of the log, which has {self.count:,}"
        return [*([short] if too_many else []), *super().warnings()]


class _ShotNoise(_Requests):
    source, by_popularity, fixed_files = "shot-noise", False, False

    @cached_property
    def files(self) -> Catalogue:
        # Files never run out, so they are shuffled in blocks that span many lives.
        alive = files_alive(self.settings.demand.shot_life, self.settings.demand.shot_volume)
        block = 2 ** min(max(14, (64 * alive).bit_length()), 24)
        return Catalogue.unknown().without_popularity(
            shuffled(block, self.seed_for(Draws.NUMBERS), endless=True)
        )

    def check(self) -> None:
        super().check()
        demand, catalogue = self.settings.demand, self.settings.catalogue
        if catalogue.popularity or catalogue.size_variance:
            raise InputError(
                "--requests shot-noise makes its own files, all of one size. Leave out "
                "--popularity and --size-variance, or draw from them with --requests zipf.",
                about="--requests",
            )
        if demand.shot_life / demand.shot_volume > MOST_BIRTHS:
            raise InputError(
                f"Over {MOST_BIRTHS:,} files would be alive at once. Lower --shot-life, or raise "
                "--shot-volume."
            )

    def warnings(self) -> list[str]:
        life, volume = self.settings.demand.shot_life, self.settings.demand.shot_volume
        used = life / (alive := files_alive(life, volume))
        if abs(used / volume - 1) < _SAME_VOLUME:
            return super().warnings()
        return [
            f"--shot-volume {volume:,g} is played as {used:,.6g}, since --shot-life / "
            f"--shot-volume is the number of files alive, and is rounded to {alive:,}",
            *super().warnings(),
        ]


_KINDS: dict[object, type[Demand]] = {None: Demand, "zipf": _Requests, "shot-noise": _ShotNoise}


def demand_of(settings: Settings, catalogue: Catalogue, log: RequestLog | None) -> Demand:
    """Return the demand that the settings describe."""
    return _KINDS.get(settings.demand.requests, _Logged)(settings, catalogue, log)
