"""How figures look, and how they become bytes."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from relcli.errors import shorten
from relcli.render.characters import printable
from relcli.render.numbers import given, scientific

# Okabe and Ito's colours. Whatever they tell apart is told apart by line style, marker or hatching too.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#555555",
)
_COLOURS = (BLUE, RED, GREEN, "black", PURPLE, ORANGE, SKY)
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv"
FAILING: dict[str, Any] = {"facecolor": "#F6D9C7", "edgecolor": RED, "hatch": "///", "linewidth": 0}

_PANEL = (4.6, 3.7)  # inches
_STYLE = {
    "text.parse_math": False,  # a user's $ is a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "legend.fontsize": 8,
    "legend.framealpha": 0.9,
    "legend.edgecolor": "none",
    "hatch.linewidth": 0.4,
    "lines.linewidth": 1.6,
    "svg.fonttype": "none",
    "svg.hashsalt": "relcli",
    "pdf.fonttype": 42,
}
_NO_DATE: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]


def label(text: str, unit: str = "", most: int = 28) -> str:
    """A user's text, fit to draw. Matplotlib would leave a label that starts with _ out of a legend."""
    text = printable(shorten(text, most) + (f" ({shorten(unit, 16)})" if unit else ""))
    return " " + text if text.startswith("_") else text


def series_style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % 7],
        "linestyle": _LINES[index % 5],
        "marker": _MARKERS[index % 5],
        "markersize": 3.5,
    }


def log_ticks(axis: Axis) -> None:
    """Plain text, since Matplotlib's own labels for a logarithmic axis are mathematics."""
    low, high = sorted(axis.get_view_interval())
    plain = FuncFormatter(lambda value, _: _tick(value))
    axis.set_major_formatter(plain)
    axis.set_minor_formatter(plain if high < 8 * low else NullFormatter())


def _tick(value: float) -> str:
    return given(float(f"{value:.3g}")).text if 1e-3 <= value < 1e4 else scientific(value, 1)


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it without pyplot."""
        return _saved(self, "png", 100)


def drawn(panels: Sequence[Panel], title: str = "") -> Figure:
    """The panels, two to a row."""
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    with _styled():
        figure = _Figure(figsize=(_PANEL[0] * columns, _PANEL[1] * rows + (0.4 if title else 0)), layout="constrained")
        if title:
            figure.suptitle(label(title, most=40 * columns), fontsize=12, fontweight="bold")
        for place, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, place)
            axes.set_title(panel.title)
            panel.draw(axes)
    return figure


def picture(panels: Sequence[Panel], kind: str, title: str = "") -> bytes:
    """As PNG, SVG or PDF."""
    return _saved(drawn(panels, title), kind, 150)


def _saved(figure: Figure, kind: str, dpi: int) -> bytes:
    with _styled():
        figure.savefig(file := io.BytesIO(), format=kind, dpi=dpi, metadata=_NO_DATE[kind])
    return file.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    # A letter that the font lacks is drawn as a box, and needs no warning on top of that.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        yield
