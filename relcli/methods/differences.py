"""Derivatives of a g that holds an external model, by finite differences in standard normal space."""

from decimal import Decimal

import numpy as np

from relcli.methods.space import Local, Space
from relcli.model.arrays import Array, length
from relcli.model.expression.derivatives import Piece
from relcli.model.model import Model, Notice

_CURVATURE_STEPS = 12  # second differences divide the output's rounding by the step squared, so theirs is longer
_DIGITS_NEEDED = 200  # units of an output's last digit that a step should move it by
_LONGEST_STEP = 0.5
_ROUGH = Notice(
    "rough-derivative",
    "The model's output is too coarse, noisy or bent for its derivatives to be trusted. "
    "Print more digits, change --fd-step, or use a sampling method.",
)


class DifferencedSpace(Space):
    """Moving a variable that the model does not take costs nothing, since its outputs there are already known."""

    def local(self, u: Array, piece: Piece = (), x: Array | None = None, central: bool = False) -> Local:
        model = self.model
        z = model.correlation.to_z(u)
        x = model.x_of_z(z) if x is None else x
        slopes, g = model.slopes(z), self.value_at_x(x)
        scaled = np.full(self.size, np.nan)
        if np.isfinite(g):
            self._fit_step(z, x)
            free = np.array([central or index not in self._taken for index in range(self.size)])
            ahead, behind = self._moved(z, x, 1), self._moved(z, x, -1)
            rises = self._values_at_x(np.hstack([ahead, behind[:, free]])) - g
            up, down = rises[: self.size], np.full(self.size, np.nan)
            down[free] = rises[self.size :]
            if (again := np.isnan(up) & ~free).any():  # the evaluation ahead failed
                down[again] = self._values_at_x(behind[:, again]) - g
            # Over the change in x, not in z, so that the marginal's own bend adds no error.
            runs = np.where(np.isnan(up), 0, ahead.diagonal() - x) + np.where(np.isnan(down), 0, x - behind.diagonal())
            rise = np.nan_to_num(up) - np.nan_to_num(down)
            scaled = np.where(np.isnan(up) & np.isnan(down), np.nan, np.where(rise == 0, 0.0, rise / runs * slopes))
        gradient = model.correlation.gradient_in_u(scaled)
        return Local(u, z, x, slopes, g, scaled, gradient, length(gradient), ())

    def curvature(self, local: Local) -> Array | None:
        step, unit = min(_CURVATURE_STEPS * self._step, 1.0), np.eye(self.size)
        first, second = np.triu_indices(self.size, 1)
        moves = step * np.hstack([unit, unit[:, first] + unit[:, second]])
        moves = np.hstack([moves, -moves])
        x = np.where(moves == 0, local.x[:, None], self.model.x_of_z(local.z[:, None] + moves))
        bends = (self._values_at_x(x).reshape(2, -1).sum(axis=0) - 2 * local.g) / step**2
        in_z = np.diag(bends[: self.size])
        in_z[first, second] = in_z[second, first] = (bends[self.size :] - bends[first] - bends[second]) / 2
        to_u = self.model.correlation.gradient_in_u
        return to_u(to_u(in_z / local.norm).T)

    def notices_at(self, local: Local, central: bool = False) -> tuple[Notice, ...]:
        """A variable that leaves every output exactly as it was is usually lost in rounding, or not read at all."""
        if not np.isfinite(local.g) or not self._taken:
            return ()
        here, ahead = self._outputs_around(local.z, local.x, 1)
        advice = "Check that the model reads it, print more digits, or raise --fd-step."
        notices = tuple(
            Notice("zero-derivative", f"A step in {self.model.names[index]} changed no output of the model. {advice}")
            for index, moved in zip(sorted(self._taken), ahead.T, strict=True)
            if (moved == here[:, 0]).all()
        )
        rough = _lost_in_rounding(here, ahead, _DIGITS_NEEDED / 4)
        if central:  # a smooth output rises as much on one side as it falls on the other
            rises, falls = ahead - here, here - self._outputs_around(local.z, local.x, -1)[1]
            rough = rough or bool(
                (np.linalg.norm(rises - falls, axis=1) > 0.15 * np.linalg.norm(rises + falls, axis=1)).any()
            )
        return notices or ((_ROUGH,) if rough else ())

    def _fit_step(self, z: Array, x: Array) -> None:
        """Lengthens the step, for the rest of the run, until the outputs' changes stand clear of their last digit."""
        meter = self.model.meter
        assert meter is not None
        while self._taken and not meter.step_is_fixed and meter.step < _LONGEST_STEP:
            if not _lost_in_rounding(*self._outputs_around(z, x, 1), _DIGITS_NEEDED):
                return
            meter.step *= 5

    def _outputs_around(self, z: Array, x: Array, sign: int) -> tuple[Array, Array]:
        """At the point, and with each variable that the model takes moved by a step."""
        points = np.hstack([x[:, None], self._moved(z, x, sign)[:, sorted(self._taken)]])
        outputs = self.model.with_outputs(points)[sorted(index for index in self.tape.inputs if index >= self.size)]
        return outputs[:, :1], outputs[:, 1:]

    @property
    def _taken(self) -> frozenset[int]:
        external = self.model.external
        return external.variables if external and self.model.takes_outputs(self.tape) else frozenset()

    @property
    def _step(self) -> float:
        assert self.model.meter is not None
        return self.model.meter.step

    def _moved(self, z: Array, x: Array, sign: int) -> Array:
        """A column for each variable, with that one alone moved by a step."""
        points = np.repeat(x[:, None], self.size, axis=1)
        np.fill_diagonal(points, self.model.x_of_z(z + sign * self._step))
        return points


def _lost_in_rounding(here: Array, moved: Array, units: float) -> bool:
    """Whether some output changes by fewer than so many units of the last digit that it is given to."""
    for row in np.hstack([here, moved]):
        values = row[np.isfinite(row)].tolist()
        if len(values) > 1 and any(values):
            last_digit = 10.0 ** min(
                int(Decimal(repr(value)).normalize().as_tuple().exponent) for value in values if value
            )
            if max(values) - min(values) < units * last_digit and last_digit > 1e-13 * max(map(abs, values)):
                return True
    return False


def space_of(model: Model) -> Space:
    return Space(model) if model.external is None else DifferencedSpace(model)
