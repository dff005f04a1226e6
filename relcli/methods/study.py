"""What is asked of one problem, and the resources that it is given."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from relcli.methods.options import Options
from relcli.model.limit_state import Budget
from relcli.space.space import Effort

if TYPE_CHECKING:
    from relcli.model.external import Runner


class Study(NamedTuple):
    method: str
    options: Options
    sensitivity: bool = False
    required_beta: float | None = None
    per_step: bool = False  # a requirement or a target is for the worst step of a life
    is_a_trial: bool = False  # only its β is wanted, so no diagnostics run
    light: bool = False  # a lighter search for other design points, for one of many similar runs
    nearby: list[Any] | None = None  # for runs that differ only slightly: what the first has learnt of where to sample
    # These serve all the analyses of one command.
    budget: Budget | None = None
    runner: Runner | None = None

    def using(self, **options: Any) -> Study:
        return self._replace(options=self.options._replace(**options))

    def wants_check(self, effort: Effort) -> bool:
        return not effort.expensive if self.options.check is None else self.options.check

    def for_a_verdict(self) -> Study:
        """With the full search, and with the check unless the user has turned that off."""
        return self.using(check=self.options.check is not False)._replace(light=False)
