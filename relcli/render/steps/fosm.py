"""FOSM's table."""

import math

from relcli.render.document import Cell, Document, Table, Text
from relcli.render.model_tables import View
from relcli.render.numbers import figure, percent
from relcli.render.vectors import span
from relcli.results.first_order import FosmResult


def fosm_parts(view: View, result: FosmResult) -> Document:
    rows: list[list[Cell]] = []
    joint = view.model.joint
    means, stds = (dict(zip(joint.names, each.tolist(), strict=True)) for each in (joint.means, joint.stds))
    means |= {name: v.distribution.mean for name, v in view.variables.items() if not math.isfinite(v.distribution.mean)}
    scaled = {name: derivative and derivative * stds[name] for name, derivative in result.derivatives.items()}
    for name in view.names:
        ranges = (span(view.each(name, values), figure) for values in (stds, result.derivatives, scaled))
        share = percent(view.total(name, result.importance) if result.importance else None)
        rows.append([view.label(name), view.at(name, means), *ranges, share])
    correlated = ", correlations included" if joint.is_dependent else ""
    return [
        Table("g linearised at the means", ["name", "mean", "std", "∂g/∂x", "∂g/∂x·σ", "share"], rows),
        Text(
            [
                f"Mean of g = {figure(result.g_mean).text}, std of g = {figure(result.g_std).text}{correlated}; "
                "β is their ratio.",
                "FOSM uses only means and stds: its pf is exact only if g is linear and the variables are normal.",
            ]
        ),
    ]
