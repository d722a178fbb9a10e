"""The files of a check: check.json, and for each violation its schedule and a report."""

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from ...coordinator.record.files import claim_results, replace_results, write_text, writing
from ...coordinator.record.parts import REPORT
from ...coordinator.record.reader import StoredRun
from ...coordinator.views.report.writer import replay_all, write_report
from ...runtime.logs import LogOptions
from ...runtime.outputs import Outputs
from ...runtime.schedules.schedule import HEADING
from ...runtime.simulation import run_simulation
from ...topologies.scenario import Scenario
from ...topologies.settings.file import SCHEDULE_SUFFIX, input_files, tables_of, write_scenario
from .audit import PROPERTIES
from .result import Check, Violation

_FILES = {
    "check.json": rb'"violations":',
    **{f"{each}{SCHEDULE_SUFFIX}": HEADING.encode() for each in PROPERTIES},
    **{f"{each}.html": REPORT for each in PROPERTIES},
}


def claim_folder(folder: Path) -> None:
    """Check, before the work, that the files can be written without harm to anyone's."""
    claim_results(folder, _FILES)


def save(check: Check, folder: Path) -> Path | None:
    """Write the files. A different check in the folder moves, and its new place is returned."""
    aside = replace_results(folder, _FILES, check.to_json() + "\n")
    for violation in check.violations:
        about = f"{violation.property}: {violation.summary}"
        scenario = _scenario_text(violation._scenario, folder)
        text = violation._schedule.text(about, violation.story, scenario)
        path = folder / f"{violation.property}{SCHEDULE_SUFFIX}"
        # The same check found the same steps, so a difference is the user's own edit.
        if not path.exists():
            write_text(path, text)
        _write_report(violation, path.with_suffix(".html"))
    return aside


def _scenario_text(scenario: Scenario, folder: Path) -> str:
    """Return the scenario's file. Any files that it reads are copied into a folder beside it."""
    tables = tables_of(scenario.settings)
    if input_files(scenario.settings):
        copies = folder / f"inputs-{scenario.fingerprint}"
        with writing(copies):
            tables = tomllib.loads(write_scenario(scenario.settings, copies).read_text("utf-8"))
        names = [path.name for path in copies.iterdir()]
        for table in (each for each in tables.values() if isinstance(each, dict)):
            table |= {key: f"{copies.name}/{v}" for key, v in table.items() if v in names}
    return tomli_w.dumps({name: table for name, table in tables.items() if table})


def _write_report(violation: Violation, path: Path) -> None:
    scenario, schedule = violation._scenario, violation._schedule
    with TemporaryDirectory() as temporary:
        record = Path(temporary, violation.property)
        options = LogOptions(None, show_stations=False)
        with Outputs(
            scenario, "simulate", options, record, trace=True, schedule=schedule
        ) as outputs:
            run_simulation(scenario, outputs, bound=False)
        write_report(replay_all([StoredRun(record)]), path)
