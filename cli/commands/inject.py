"""Change a running fleet: its link faults, its stations or its popularity.

Faults add up until --reset. A settled fleet has nothing to say, so add --restart to see it play
again under new faults.
"""

import argparse
import asyncio

import structlog

from ...broker.injection import Injector
from ...broker.tasks import race
from ...runtime.arguments import injection_from
from ...topologies.settings.schema import FaultChange, FleetChange, LinkSettings
from ...topologies.tables.findings import counted, printable
from ...topologies.timeline import describe
from ..running import add_broker, broker_options_from, run_until_interrupted


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's options. The environment sets no fault here: it describes the fleet."""
    fields, links = LinkSettings.model_fields, parser.add_argument_group("link faults")
    for name, value in (("delay", "DELAY"), ("loss", "P"), ("duplicate", "P")):
        links.add_argument(f"--{name}", metavar=value, help=fields[name].description)
    links.add_argument(
        "--fifo", action=argparse.BooleanOptionalAction, help=fields["fifo"].description
    )
    cuts = links.add_mutually_exclusive_group()
    text = f"{fields['partition'].description}, timed from now"
    cuts.add_argument("--partition", action="append", metavar="IDS", help=text)
    cuts.add_argument("--heal", action="store_true", help="end the injected partitions")
    links.add_argument("--reset", action="store_true", help="go back to the scenario's own faults")
    fleet = parser.add_argument_group("events")
    again = "every cache goes back to its first placement, and plays again"
    fleet.add_argument("--restart", action="store_true", help=again)
    for option, value, text in (
        ("--fail", "IDS", "these stations fail, as in s01,s02"),
        ("--recover", "IDS", "these failed stations start again"),
        ("--promote", "FILES", "these files become the most popular, by name or rank"),
    ):
        fleet.add_argument(option, action="append", metavar=value, help=text)
    add_broker(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Inject the change."""
    names = (*FaultChange.model_fields, *FleetChange.model_fields, "partition", "heal", "reset")
    injection = injection_from({name: getattr(arguments, name) for name in names})
    broker_options = broker_options_from(arguments)

    async def inject(stop: asyncio.Event) -> bool:
        async def announce() -> None:
            quiet = structlog.wrap_logger(structlog.ReturnLogger())
            injector = Injector(broker_options, arguments.run_id, quiet)
            control = await injector.inject(injection)
            faults = "the scenario's own faults" if control.is_reset else control.describe()
            online = "stations" if injector.online is None else counted(injector.online, "station")
            print(printable(f"In force for the {online} online: {faults}"))
            if injection.changes_fleet:
                print(printable(f"Sent: {describe(injection.fleet)}"))
                if injector.online == 0:
                    print("If the fleet's processes have ended, nobody hears this.")
            elif injector.settled:
                print(
                    "The fleet has settled, so this won't show until something unsettles it. "
                    "Add --restart to make it play again."
                )

        await race(announce(), stop.wait())
        return stop.is_set()

    if run_until_interrupted(inject):
        raise KeyboardInterrupt
    return 0
