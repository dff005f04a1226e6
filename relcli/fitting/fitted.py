"""A variable's data and its fit, which are worked out once for all the runs of a problem."""

from collections.abc import Iterator, Mapping

from relcli.distributions.base import Distribution, ParameterError
from relcli.fitting import assess
from relcli.fitting.estimate import estimate
from relcli.fitting.fit import NoFit, Sample
from relcli.fitting.goodness import goodness
from relcli.fitting.posterior import posterior_of
from relcli.fitting.predictive import Predictive, Repeats
from relcli.joint.variable import Basis
from relcli.notices import Code, Notice

_REJECTED = 0.01  # the p-value at which no requirement is met


class Fitted:
    def __init__(self, sample: Sample, family: str, by: str | None, file: str | None, is_uncertain: bool) -> None:
        """Raises NoFit."""
        found = estimate(sample, family, by)
        self.sample, self.fit, self.test = sample, found.fit, goodness(found)
        self.posterior = posterior_of(self.fit, sample) if is_uncertain else None
        dropped, p_value = sum(each.rows for each in sample.dropped), self.test.p_value if self.test else None
        self.basis = Basis(sample.n, dropped, file, self.fit.by, p_value, is_uncertain)
        self._predictives: dict[Repeats, Predictive] = {}

    def predictive(self, numbers: Mapping[str, float]) -> Predictive:
        assert self.posterior is not None
        draws = Repeats(**{key: numbers[key] for key in Repeats._fields if key in numbers})
        return self._predictives.setdefault(draws, Predictive(self.fit, self.posterior, draws))

    def distribution(self, numbers: Mapping[str, float]) -> Distribution:
        try:
            return self.predictive(numbers).distribution
        except NoFit as error:
            raise ParameterError(str(error)) from None

    def notices(self) -> Iterator[Notice]:
        yield from (*self.sample.notices, *self.fit.notices, *assess.trend(self.sample))
        for notice in assess.poor_fit(self.sample, self.fit, self.test):
            is_rejected = self.basis.p_value is not None and self.basis.p_value <= _REJECTED
            advice = f"{notice.message} relcli fit compares families."
            yield Notice(Code.REJECTED_FIT if is_rejected else notice.code, advice)
        if self.basis.dropped and Code.DROPPED_ROWS not in dict(self.sample.notices):
            reasons = "; ".join(f"{each.rows:,}: {each.why}" for each in self.sample.dropped)
            yield Notice(Code.DROPPED_ROWS, f"rows of the data are left out ({reasons}).")
        if self.posterior is None and assess.is_short(self.sample, self.fit.family):
            message = f"parameters from only {self.sample.n} values are taken as true, so pf may be far too low."
            yield Notice(Code.SHORT_RECORD, f"{message} Leave out uncertainty: false.")
