"""How a study's results go to files: JSON, a table and plots."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from ..coordinator.record.files import PLOT, matches, replace_results, write_csv
from ..topologies.settings.spelling import PLOT_FORMATS, plot_formats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Formats = str | Iterable[str]


class StudyResult(BaseModel):
    """A subclass gives its files' `_stem`, and the `_signatures` that show a file to be its own."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    _stem: ClassVar[str]
    _signatures: ClassVar[dict[str, bytes]]

    format: Literal[1] = 1

    @abstractmethod
    def rows(self) -> list[dict[str, Any]]:
        """Return the flat rows of the CSV file."""

    @abstractmethod
    def figure(self) -> "Figure":
        """Return the plot."""

    def to_json(self) -> str:
        """Return what `--json` prints and the JSON file holds."""
        return self.model_dump_json()

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Return the plot, and save it if given a .png, .svg or .pdf path."""
        from ..coordinator.views.figure_style import finished

        return finished(self.figure(), path)

    def save(self, folder: str | Path, plots: Formats = "png") -> Path | None:
        """Write the JSON file, the CSV file and the plot in each format of `plots`.

        A different result in the folder moves under `earlier/`, and its place is returned.
        """
        from ..coordinator.views.figure_style import save

        folder = Path(folder)
        images = plot_files(folder, self._stem, plots)
        aside = replace_results(folder, self._signatures | images, self.to_json() + "\n")
        table = [row | {"format": self.format} for row in self.rows()]
        lines = [list(table[0]), *(list(row.values()) for row in table)]
        write_csv(folder / f"{self._stem}.csv", lines)
        for name in images:
            save(self.figure(), folder / name)
        return aside


def plot_files(folder: Path, stem: str, plots: Formats) -> dict[str, bytes]:
    """Return the signatures of the plots asked for, and of earlier ones, which would go stale."""
    asked, names = plot_formats(plots), {each: f"{stem}.{each}" for each in PLOT_FORMATS}
    return {n: PLOT for each, n in names.items() if each in asked or matches(folder / n, PLOT)}
