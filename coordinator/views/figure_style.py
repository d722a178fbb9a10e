"""The look that every plot shares. Nothing here touches pyplot or a user's matplotlib settings."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from ...game.errors import InputError
from ...topologies.settings.spelling import PLOT_FORMATS
from ..record.files import draft

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's colours, which colour-blind readers can tell apart, with grey for yellow."""

MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
"""One for each colour, so that a plot survives printing in grey."""


class _InlineFigure(Figure):
    """A notebook shows matplotlib's own figures only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with _drawing(self):
            self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 4.5)
) -> tuple[Figure, list[Axes]]:
    """Return a figure of `size` inches and its axes, row by row."""
    figure = _InlineFigure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)
    panels: list[Axes] = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.set_prop_cycle(color=PALETTE)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E5E5E5")
        axes.set_axisbelow(True)
    return figure, panels


def save(figure: Figure, path: Path, dpi: int = 150) -> None:
    """Write the figure in the format that the suffix names. All text is drawn as it was given."""
    with _drawing(figure), draft(path) as temporary:
        figure.savefig(temporary, dpi=dpi)


def finished(figure: Figure, path: str | Path | None) -> Figure:
    """Return the figure for a user, having saved it if they gave a path."""
    _keep_text_literal(figure)
    if path is not None:
        if not isinstance(path, str | Path) or Path(path).suffix[1:].lower() not in PLOT_FORMATS:
            endings = ", ".join(f".{each}" for each in PLOT_FORMATS)
            raise InputError(f"A plot can't be saved as {path}: end its name in one of {endings}.")
        save(figure, Path(path).expanduser())
    return figure


def _keep_text_literal(figure: Figure) -> None:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_ticklabels(which="both")  # ticks have no text until someone asks for it
    for text in figure.findobj(Text):
        # The labels of a logarithmic axis are matplotlib's own mathtext.
        if text.get_text() and not text.get_text().startswith(r"$\mathdefault{"):
            text.set_parse_math(False)


@contextmanager
def _drawing(figure: Figure) -> Iterator[None]:
    _keep_text_literal(figure)
    # Publishers refuse PDFs with matplotlib's default Type 3 fonts.
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
