"""What the live page's controls do: the same as `inject`, each time on a connection of its own."""

import asyncio
from dataclasses import replace

import structlog

from ..broker.connection import BrokerOptions
from ..broker.injection import Injection, Injector
from ..coordinator.views.live.run import LiveRun
from ..game.errors import InputError, ServiceError
from ..runtime.arguments import injection_from
from ..topologies.settings.durations import names_file
from ..topologies.settings.schema import FaultChange, FleetChange
from ..topologies.timeline import describe
from .options import from_environment

_SECONDS_TO_CONNECT, _SECONDS_IN_ALL = 2.0, 15.0


class Controls:
    """Injects into the fleet that a run's coordinator watches."""

    def __init__(self, run: LiveRun) -> None:
        self._run = run
        # Each injection adds to the one before, so two at once would lose one.
        self._turn = asyncio.Lock()

    async def use(self, control: str, value: str) -> str:
        """Inject what a control stands for, and say what was done."""
        injection = injection_for(control, value)
        if self._run.result is not None:
            raise ServiceError("The run has ended. With --watch, a fleet outlasts its verdict.")
        if not self._run.coordinator.online:
            raise ServiceError("The coordinator has no broker. Try again when it is back.")
        quiet = structlog.wrap_logger(structlog.ReturnLogger())
        injector = Injector(self._broker_options(), self._run.coordinator.run_id, quiet)
        try:
            async with asyncio.timeout(_SECONDS_IN_ALL), self._turn:
                in_force = await injector.inject(injection)
        except TimeoutError:
            raise ServiceError("The broker didn't answer in time.") from None
        except InputError as error:
            raise InputError(str(error).replace(f"--{control}", f"Can't {control}", 1)) from None
        if injection.changes_fleet:
            return f"Sent: {describe(injection.fleet)}."
        faults = "the scenario's own faults" if in_force.is_reset else in_force.describe()
        return f"In force: {faults}."

    def _broker_options(self) -> BrokerOptions:
        """Under an ACL, the coordinator's login may write nothing, so there can be another."""
        address = self._run.coordinator.address
        if username := from_environment("controls_username"):
            password = from_environment("controls_password")
            address = replace(address, username=username, password=password)
        return BrokerOptions(address, _SECONDS_TO_CONNECT)


def injection_for(control: str, value: str) -> Injection:
    """Check a control's value, which is a fault as `inject` takes it, or one station's id."""
    match control:
        case "delay" if names_file(value):
            # Whoever can reach the page could otherwise make the coordinator read any file.
            raise InputError("The page can't name a file of delays: use `cachefleet inject`.")
        case "delay" | "loss":
            try:
                return injection_from({control: value})
            except InputError as error:
                raise error.renamed(control.capitalize()) from None
        case "restart" | "reset":
            return injection_from({control: True})
        case "fail" | "recover":  # as an option, an id would be split at its commas
            return Injection(FaultChange(), FleetChange.model_validate({control: value}))
    raise InputError(f"There is no control {control!r}.")
