"""The result of the study of news, and its files. docs/reference/requests.md defines each field."""

from typing import TYPE_CHECKING, Any

from ...coordinator.display import html_table
from ...coordinator.result import SCORES
from ...topologies.tables.findings import counted
from ..compare.outcome import PolicyResult, fields_of
from ..compare.result import Stream
from ..study_result import StudyResult
from .point import NewsPoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = {
    "news.json": rb'(?s)"points":.*"best_rival":',
    "news.csv": rb"\Apolicy,setting,delay,",
}


class News(StudyResult):
    """`online` at each delay, and the `rivals`, on the same requests."""

    _stem = "news"
    _signatures = FILES

    scenario: str
    stations: int
    requests: Stream
    seeds: list[int]
    points: list[NewsPoint]
    best_rival: str
    rivals: dict[str, PolicyResult]
    notes: list[str]

    @property
    def title(self) -> str:
        """The scenario, in one line."""
        stations, seeds = counted(self.stations, "station"), counted(len(self.seeds), "seed")
        return f"{self.scenario}: {stations}, {self.requests}, {seeds}"

    def rows(self) -> list[dict[str, Any]]:
        """Return a flat row for each delay and each rival, as news.csv has them."""
        columns = dict.fromkeys(("setting", *NewsPoint.model_fields, *fields_of(SCORES)))
        rows = [*(("online", point) for point in self.points), *self.rivals.items()]
        return [
            {"policy": name} | {c: getattr(row, c, None) for c in columns} for name, row in rows
        ]

    def __repr__(self) -> str:
        return f"<News at {counted(len(self.points), 'delay')} on {self.title}>"

    def _repr_html_(self) -> str:
        shown = ("policy", "setting", "delay", "hit_ratio", "lead", "lead_low", "lead_high")
        cells = [[row[column] for column in shown] for row in self.rows()]
        notes = [f"The lead is over {self.best_rival}, the best rival.", *self.notes]
        return html_table(self.title, shown, cells, notes)

    def figure(self) -> "Figure":
        """Return the plot of hit ratio against delay."""
        from .plot import plot_news

        return plot_news(self.title, self.points, self.best_rival, self.rivals[self.best_rival])
