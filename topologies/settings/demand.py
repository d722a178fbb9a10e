"""The [demand] table: the requests that users make, and the rules that can learn from them."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from .durations import parse_duration
from .inputs import Assignments
from .section import Section

GENERATORS = ("zipf", "shot-noise")
DEFAULT_COUNT = 20_000
RIVALS = ("multi-lru-one", "multi-lru-all", "qlru-lazy", "2lru-lazy", "sieve-lazy", "silent")
"""Rules that need no messages between stations."""
REQUEST_RULES = ("online", *RIVALS)
"""Rules that act on requests alone, and so do nothing without them."""


def generator_named(value: object) -> str | None:
    """Return the generator that a value of `requests` names, if it isn't a file."""
    word = value.strip().lower().replace("_", "-") if isinstance(value, str) else None
    return word if word in GENERATORS else None


def _source(value: object) -> object:
    if not isinstance(value, str | Path):
        return value
    if word := generator_named(value):
        return word
    # A file that is called `zipf` must still be a file when the settings are stored as text.
    return Path(value).absolute() if generator_named(str(Path(value))) else Path(value)


def _rate(value: object) -> object:
    if value == "log":
        return value
    try:
        rate = float(str(value).removesuffix("/s"))
    except ValueError:
        rate = 0.0
    if not 1e-6 <= rate <= 1e9:
        raise ValueError("give a number of requests a second, such as 100, or `log`")
    return rate


def _share_or_time(value: object) -> float | str:
    """Return a share as a number, and a time as text, so that the two stay apart when stored."""
    with suppress(ValueError):
        try:
            share = float(str(value))
        except ValueError:
            parse_duration(value)
            return str(value).strip().lower()
        if 0 <= share < 1:
            return share
    raise ValueError("give a share from 0 to below 1, such as 0.2, or a time such as 90s or 1h")


class DemandSettings(Section):
    """With `requests`, no station is told the popularity."""

    requests: Annotated[Path | str | None, BeforeValidator(_source)] = Field(
        None, description="requests for the stations to serve: a log file, zipf or shot-noise"
    )
    request_columns: Assignments = Field(
        (), description="the log's columns, such as time=ts,file=url,user=ip,size=bytes"
    )
    request_rate: Annotated[float | Literal["log"], BeforeValidator(_rate)] = Field(
        100.0, description="requests a second in the whole network; `log` keeps a log's own clock"
    )
    request_count: int | None = Field(
        None,
        ge=1,
        le=10**15,
        description=f"requests to play (default: the whole log, or {DEFAULT_COUNT:,}; "
        "generated ones are endless with --watch)",
    )
    warm_up: Annotated[float | str, BeforeValidator(_share_or_time)] = Field(
        0.2, description="what isn't scored: a share of the requests, or their first 90s or 1h"
    )
    shot_life: int = Field(
        3000,
        ge=10,
        le=10**7,
        description="shot-noise: a file's mean life span, counted in the network's requests",
    )
    shot_volume: float = Field(
        150.0, ge=1, le=10**6, description="shot-noise: mean number of requests for one file"
    )

    @property
    def log(self) -> Path | None:
        """The log file, if the requests come from one."""
        return self.requests if isinstance(self.requests, Path) else None
