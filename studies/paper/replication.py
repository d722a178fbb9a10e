"""The paper's experiments, rerun: one table of its claims, and our own plots."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from ...coordinator.record.files import claim_results, replace_results, write_csv
from ...topologies.scenario import Scenario
from ..study_result import Formats, plot_files
from ..trials import Progress
from .claims import Claim, judge
from .runs import Measurements, Repeats, measure

_FILES = {
    "paper.json": rb'(?s)"network":.*"claims":',
    "claims.csv": rb"\A[a-z_,]*measured,[a-z_,]*verdict",
}
_FIGURES = (1, 2, 5, 6, 7, 8, 9)


class Series(BaseModel):
    """The final hit probability of each repeat. An unproven optimum is NaN, or null in JSON."""

    experiment: str
    policy: str
    hit_probabilities: list[float]


class Replication(BaseModel):
    """What `paper --json` prints and `paper.json` holds."""

    format: Literal[1] = 1
    network: str
    stations: int
    claims: list[Claim]
    series: list[Series]

    def to_json(self) -> str:
        """Return the table and the figures behind it."""
        return self.model_dump_json()


def replicate(
    network: Scenario,
    folder: Path | None = None,
    progress: Progress | None = None,
    repeats: Repeats | None = None,
    plots: Formats = "png",
) -> Replication:
    """Rerun the experiments, with `network` in place of Berlin. `folder` gets tables and plots."""
    if folder is not None:
        claim_results(folder, _FILES | _images(folder, plots))
    runs = measure(network, repeats or Repeats(), progress)
    replication = Replication(
        network=network.name,
        stations=len(network.ids),
        claims=judge(runs),
        series=[
            Series(experiment=on, policy=policy, hit_probabilities=runs.hits(on, policy).tolist())
            for on, policy in runs.traces
        ],
    )
    if folder is not None:
        _save(replication, runs, folder, _images(folder, plots))
    return replication


def _images(folder: Path, plots: Formats) -> dict[str, bytes]:
    each = (plot_files(folder, f"figure-{number}", plots) for number in _FIGURES)
    return {name: signature for files in each for name, signature in files.items()}


def _save(
    replication: Replication, runs: Measurements, folder: Path, images: dict[str, bytes]
) -> None:
    from ...coordinator.views.figure_style import save
    from .plots import figures

    replace_results(folder, _FILES | images, replication.to_json() + "\n")
    rows = ([*claim.model_dump().values(), replication.format] for claim in replication.claims)
    write_csv(folder / "claims.csv", [[*Claim.model_fields, "format"], *rows])
    for number, figure in figures(runs):
        for name in images:
            if name.startswith(f"figure-{number}."):
                save(figure, folder / name)
