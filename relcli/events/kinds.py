"""Which kind of event a model states."""

from relcli.events.event import Event
from relcli.model.external import Runner
from relcli.model.limit_state import Budget
from relcli.model.model import Model
from relcli.space.space import EXPENSIVE, FULL, LIGHT, Effort


def event_of(model: Model, budget: Budget | None = None, runner: Runner | None = None, light: bool = False) -> Event:
    """Without a budget, its evaluations are counted nowhere."""
    kind = Event
    if model.life is not None:
        from relcli.events.life import LifeEvent

        kind = LifeEvent
    elif has_scenarios(model):
        from relcli.events.scenarios import ScenarioEvent

        kind = ScenarioEvent
    return kind(model, budget or Budget(), runner, effort_for(model, light))


def has_scenarios(model: Model) -> bool:
    return any(each.has_atoms or (each.is_exact and each.scenarios()) for each in model.joint.distributions)


def effort_for(model: Model, light: bool = False) -> Effort:
    return EXPENSIVE if model.external is not None else LIGHT if light else FULL
