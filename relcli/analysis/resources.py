"""Opens what a study needs beyond the problem: a budget, an external model's session, a cluster."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from relcli.errors import InputError
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.model.limit_state import Budget
from relcli.model.model import Model
from relcli.problem.problem import Problem, model_of
from relcli.sampling import engines


@contextmanager
def equipped(
    problem: Problem, study: Study, label: Callable[[str], str] = str, say: Callable[[str], None] = lambda text: None
) -> Iterator[Study]:
    """`label` writes an option's name as the caller knows it."""
    model, options = model_of(problem), study.options
    _refuse_what_cannot_be(model, study, label)
    engines.on_missed_speed[:] = [lambda: say(engines.COULD_BE_FASTER)]
    with ExitStack() as stack:
        budget, cluster, session = Budget(options.max_evaluations), None, None
        if options.scheduler is not None:
            from relcli.sampling.cluster import Cluster

            cluster = Cluster(options.scheduler, say)
            stack.callback(cluster.close)
        if model.external is not None:
            from relcli.external.executors import ClusterExecutor, GivenExecutor, LocalExecutor
            from relcli.external.journal import Journal
            from relcli.external.session import Session

            solver = model.external.solver
            journal = None if options.journal is None else Journal(options.journal, solver)
            if journal:
                stack.callback(journal.close)
            # One at a time unless asked: a model may hold a licence, or write to a fixed path.
            local = GivenExecutor if solver.is_given else LocalExecutor
            executor = ClusterExecutor(solver, cluster) if cluster else local(solver, options.workers or 1)
            stack.callback(executor.close)
            session = Session(solver, executor, journal, budget, options.fd_step, options.progress)
            stack.enter_context(session.open_to_interruption())
        yield study.using(cluster=cluster)._replace(budget=budget, runner=session)


def _refuse_what_cannot_be(model: Model, study: Study, label: Callable[[str], str]) -> None:
    options = study.options
    if options.scheduler is not None and options.workers is not None:
        raise InputError(f"{label('workers')} is for this machine, and {label('scheduler')} for a cluster. Keep one.")
    if model.external is not None:
        if model.external.solver.is_given:
            if unusable := [name for name in ("journal", "scheduler") if getattr(options, name) is not None]:
                fix = 'Put the function in a file, and name it as python: "file.py:function".'
                raise InputError(f"{label(unusable[0])} needs a model that can be copied and compared. {fix}")
        elif not options.allow_exec:
            what = model.external.solver.description
            raise InputError(f"this problem would run {what}. If you trust it, add {label('allow_exec')}.")
        return
    method = METHODS[study.method]
    used = {"journal": False, "fd_step": False, "workers": method.samples, "scheduler": method.counts}
    for name, value in options._asdict().items():
        if value is not None and not used.get(name, True):
            raise InputError(f"{label(name)} is not used by {study.method} on a problem without a model. Leave it out.")
