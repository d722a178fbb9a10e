"""Everything that a run leaves behind: logs, the record and the final result."""

import asyncio
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from ..agents.trace import Trace
from ..coordinator.events import Completed, Converged, Event, Injected, Listener, Unsettled
from ..coordinator.observer import Observer
from ..coordinator.reason import INTERRUPTED, Why
from ..coordinator.record.writer import RunRecord
from ..coordinator.result import Result, ended_for
from ..coordinator.service import Coordinator
from ..coordinator.views.curve import recorder_for
from ..game.errors import InputError
from ..topologies.scenario import Scenario
from .logs import LogOptions, Logs
from .narration import Narrator
from .schedules.schedule import Schedule
from .twin import Twin

_FLUSH_SECONDS = 0.25
_FLUSHES_BETWEEN_RESULTS = 20
_AMENDED = "its scenario replays the injections and failures; the order of messages will differ"


class Outputs:
    """Open for the length of one run. Give `listeners` to the observer."""

    def __init__(
        self,
        scenario: Scenario,
        command: str,
        options: LogOptions,
        out: Path | None = None,
        listeners: Sequence[Listener] = (),
        trace: bool = False,
        curve: bool = False,
        twin: bool = False,
        schedule: Schedule | None = None,
    ) -> None:
        """The record keeps the run's `schedule`, with its scenario."""
        if schedule and scenario.has_requests:
            raise InputError(
                "A schedule is for stations that know the popularity. Drop --requests."
            )
        if twin and not scenario.has_requests:
            raise InputError("--twin plays the same requests again, so it needs --requests too.")
        if trace and out is None:
            raise InputError(
                "--trace adds messages.jsonl to the run record, so it needs --out too."
            )
        for name in options.follow:
            scenario.station(name, "--follow")
        self.schedule, self.silent = schedule, options.stream is None
        texts = {"steps.schedule": schedule.text()} if schedule else {}
        self.record = None if out is None else RunRecord(out, scenario, command, trace, texts)
        messages = self.record and self.record.messages
        self.trace = Trace(scenario, messages.add) if messages else None
        self.logs = Logs(scenario, options, None if out is None else out / "logs")
        self.listeners = list(listeners)
        self.twin = Twin(scenario) if twin else None
        if self.twin is not None:
            self.listeners.append(self.twin)
        self._curve = recorder_for(scenario) if curve else None
        if self._curve is not None:
            self.listeners.append(self._curve)
        self._verdict_changed = True
        if self.record is not None:
            self.listeners += (self.record.add, self._note_verdict)
        if options.stream is not None or out is not None:
            self.listeners.append(Narrator(scenario, self.logs.coordinator))
        log = self.logs.coordinator
        for note in scenario.network.notes:
            log.info("input:", t=0.0, description=note)
        for warning in scenario.warnings:
            log.warning("input:", t=0.0, description=warning)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.logs.flush()
        if self.record is not None:
            self.record.close()

    async def keep_current(self, coordinator: Coordinator) -> None:
        """Keep the files up to date, so that a kill loses only the last moment."""
        flushes = 0
        while True:
            self.logs.origin = coordinator.observer.origin
            self.logs.flush()
            if self.record is not None:
                self.record.flush()
                if self._verdict_changed or flushes % _FLUSHES_BETWEEN_RESULTS == 0:
                    self._verdict_changed = False
                    self.record.save(result := coordinator.result(INTERRUPTED))
                    self.record.amend(coordinator.observer.interventions.settings(result.elapsed))
            flushes += 1
            await asyncio.sleep(_FLUSH_SECONDS)

    def finish(self, result: Result, observer: Observer, bound: bool) -> Result:
        """Store the result, and return it with an upper bound if that is wanted and cheap."""
        interrupted, result = ended_for(result, Why.INTERRUPTED), observer.concluded(result)
        if self.record is not None:
            self.record.end(result)
            self.record.amend(added := observer.interventions.settings(result.elapsed))
            if added:
                self.logs.coordinator.info("record:", t=result.elapsed, description=_AMENDED)
        if bound and not interrupted:
            result = observer.with_bounds(result)
        if self.record is not None:
            self.record.save(result)
            self.record.export(result)
        return result._with_curve(self._curve.until(result.elapsed)) if self._curve else result

    def _note_verdict(self, event: Event) -> None:
        self._verdict_changed |= isinstance(event, Converged | Unsettled | Completed | Injected)
