"""Student's t, with a location and a scale."""

import math

import numpy as np

from relcli.distributions.base import ByBothTails, Family, Law, ParameterSet, require_positive
from relcli.numerics.arrays import Array

_LOG_FAR = 20.0  # where log(t/√df) is above this, the tail is a power law to the last digit


class StudentT(ByBothTails):
    def __init__(self, df: float, loc: float = 0.0, scale: float = 1.0) -> None:
        from scipy.special import poch

        require_positive(df=df, scale=scale)
        self.parameters = {"df": df, "loc": loc, "scale": scale}
        self.df, self.loc = df, loc
        self._unit: float = scale * df**0.5
        self._log_beta: float = np.log(
            math.sqrt(math.pi) / poch(df / 2, 0.5)
        )  # a difference of log Γ would lose digits
        if not self.is_many:
            self.mean = loc if df > 1 else math.inf
            self.std = scale * math.sqrt(df / (df - 2)) if df > 2 else math.inf

    def log_below(self, x: Array) -> Array:
        return self._log_beyond((self.loc - x) / self._unit)

    def log_above(self, x: Array) -> Array:
        return self._log_beyond((x - self.loc) / self._unit)

    def from_log_below(self, log_p: Array) -> Array:
        return self.loc - self._unit * self._distance(log_p)

    def from_log_above(self, log_q: Array) -> Array:
        return self.loc + self._unit * self._distance(log_q)

    def logpdf(self, x: Array) -> Array:
        y = np.abs(x - self.loc) / self._unit
        log_base = np.log1p(y * y) if y.max(initial=0) < 1e150 else np.logaddexp(0, 2 * np.log(y))
        return np.asarray(-(self.df + 1) / 2 * log_base - (self._log_beta + np.log(self._unit)))

    def _log_beyond(self, y: Array) -> Array:
        """y is t/√df."""
        from scipy.special import stdtr

        power_law = -self.df * np.log(y) - np.log(self.df) - self._log_beta
        return np.asarray(np.where(np.log(y) > _LOG_FAR, power_law, np.log(stdtr(self.df, -y * np.sqrt(self.df)))))

    def _distance(self, log_tail: Array) -> Array:
        """The inverse of that. Of y²/(1 + y²) and its complement, the smaller holds the digits."""
        from scipy.special import betainccinv, betaincinv

        both = np.minimum(2 * np.exp(log_tail), 1)
        inner, outer = betainccinv(0.5, self.df / 2, both), betaincinv(self.df / 2, 0.5, both)
        log_far = -(log_tail + np.log(self.df) + self._log_beta) / self.df
        return np.asarray(np.where(log_far > _LOG_FAR, np.exp(log_far), np.sqrt(inner / outer)))


STUDENT_T = Family(
    "student_t",
    (ParameterSet(("df",), StudentT, ("loc", "scale")),),
    ("student", "students_t"),
    law=Law(StudentT, "loc = 0; scale = 1", "df", "t"),
)
