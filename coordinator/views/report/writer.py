"""One self-contained HTML file from run records, and its plots as image files."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ....game.errors import InputError
from ...record.files import PLOT, claim_results, write_text
from ...record.parts import REPORT
from ...record.reader import StoredRun
from ..document import report_page
from ..scene import main_settings
from ..sequence.excerpt import excerpt_of
from .replay import Replay, replay

_PRINT_DPI = 300
_MOST_DIFFERENCES = 3


def replay_all(
    runs: Sequence[StoredRun], bound: bool = True, stations: Sequence[str] = ()
) -> list[Replay]:
    """Replay the runs, each labelled by its folder and the settings that set it apart.

    `stations` are those of the message sequence chart.
    """
    kinds = {run.scenario.has_requests: run.folder for run in runs}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} served requests and {kinds[False]} did not, so one has a hit ratio and "
            "the other a hit probability. Make a report for each."
        )
    if stations and not any(run.traced for run in runs):
        raise InputError(
            f"--stations picks from a trace of the messages, and {runs[0].folder} has none. "
            "Run again with --trace, on any separate agents too, or CACHEFLEET_TRACE=true."
        )
    traces = [excerpt_of(run, stations) if run.traced else None for run in runs]
    folders = [run.folder.resolve() for run in runs]
    depth = 1
    while len({folder.parts[-depth:] for folder in folders}) < len(set(folders)):
        depth += 1
    settings = [main_settings(run.scenario) for run in runs]
    replays = [replay(run, bound) for run in runs]
    for each, folder, own, trace in zip(replays, folders, settings, traces, strict=True):
        each.page["trace"] = trace
        differences = [
            f"{name} {value}"
            for name, value in own.items()
            if any(other.get(name) != value for other in settings)
        ]
        name = Path(*folder.parts[-depth:]).as_posix()
        told = ", ".join(differences[:_MOST_DIFFERENCES])
        each.page["label"] = f"{name} ({told})" if told else name
    return replays


def claim_report(path: Path, runs: Sequence[StoredRun], formats: Sequence[str]) -> None:
    """Check that the page and its plots can be written, and would replace only a report's."""
    names = [name for name, _, _ in _plots([run.traced for run in runs])]
    plots = (_plot_path(path, name, kind).name for name in names for kind in formats)
    claim_results(path.parent, {path.name: REPORT} | dict.fromkeys(plots, PLOT))


def write_report(replays: Sequence[Replay], path: Path) -> None:
    """Write the page."""
    summary = " ".join(f"{each.page['label']}: {each.last_frame.sentence()}" for each in replays)
    write_text(path, report_page([each.page for each in replays], summary))


def write_plots(replays: Sequence[Replay], report: Path, formats: Sequence[str]) -> list[Path]:
    """Write the chart, and each run's own plots, beside the report. Return their paths."""
    from matplotlib.figure import Figure

    from ..figure_style import save
    from ..sequence.figure import plot_messages
    from .figures import plot_grid, plot_hit, plot_map, plot_requests

    chart = plot_requests if replays[0].page["scene"]["requests"] else plot_hit
    draw: dict[str, Callable[[Replay], Figure]] = {
        "hit": lambda _: chart([each.page for each in replays]),
        "map": plot_map,
        "grid": plot_grid,
        "messages": lambda run: plot_messages(run.page),
    }
    paths = []
    for name, plot, number in _plots([bool(each.page["trace"]) for each in replays]):
        figure = draw[plot](replays[number])
        for kind in formats:
            paths.append(_plot_path(report, name, kind))
            save(figure, paths[-1], _PRINT_DPI)
    return paths


def _plots(traced: Sequence[bool]) -> Iterator[tuple[str, str, int]]:
    """Yield each plot's name, its kind and the number of its run. All runs share the chart."""
    yield "hit", "hit", 0
    for number, has_trace in enumerate(traced):
        for plot in ("map", "grid", "messages") if has_trace else ("map", "grid"):
            yield f"{plot}-{number + 1}" if len(traced) > 1 else plot, plot, number


def _plot_path(report: Path, name: str, kind: str) -> Path:
    return report.with_name(f"{report.stem}-{name}.{kind}")
