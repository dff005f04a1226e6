"""Gives an event to the estimator that a method has for its kind."""

from relcli.errors import Unsuited
from relcli.events.event import Event
from relcli.events.region import Finding
from relcli.methods import METHODS
from relcli.methods.runner import estimator
from relcli.methods.study import Study


def estimate(event: Event, study: Study) -> Finding:
    """The method's own answer, before any diagnostics."""
    life, method = event.model.life, METHODS[study.method]
    if study.per_step and not (life and life.name):
        raise Unsuited("--per-step needs a problem with time. Leave it out, or add time: {end: 50}.")
    module = (
        "life.run" if life else "by_scenarios" if method.by_scenarios and type(event) is not Event else method.module
    )
    return estimator(module)(event, study)
