"""The function that a table gives."""

import numpy as np
from matplotlib.axes import Axes

from relcli.model.table import LookupTable
from relcli.render.figures.canvas import Panel, label, series_style
from relcli.render.numbers import given

_MOST_CURVES = 6
_MOST_MARKERS = 40


def table_panel(table: LookupTable) -> Panel:
    """With two arguments, it has a curve for each of a few values of the second."""
    x, name = table.knots[0], label(table.name)
    heights = table.heights.reshape(len(x), -1)

    def draw(axes: Axes) -> None:
        columns = np.unique(np.linspace(0, heights.shape[1] - 1, _MOST_CURVES).round().astype(int))
        for index, column in enumerate(columns):
            style = series_style(index)
            axes.plot(
                x,
                heights[:, column],
                **style,
                markevery=1 + len(x) // _MOST_MARKERS,
                label=given(table.knots[-1][column]).text,
            )
        axes.set(xlabel="argument" if len(table.knots) == 1 else "first argument", ylabel=name)
        axes.grid(alpha=0.2)
        if len(table.knots) > 1:
            axes.legend(title="second argument", title_fontsize=8)

    return Panel(f"The table {name}", draw)
