"""Signs that the steps of a life do not mean what was intended."""

from collections.abc import Iterator

from relcli.model.life import Life
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.problem.draft import Draft

_LONGEST_STEP = 0.5  # scales of fluctuation; at β = 4, such steps see half of a smooth process's crossings


def doubts_about_time(draft: Draft, model: Model, life: Life) -> Iterator[Notice]:
    used, step = model.names_in(model.limit_state.tape), min(life.numbers["step"], life.numbers["end"])
    for name, stated in ((name, stated) for name, stated in draft.variables.items() if name in used):
        renewal = life.renewals.get(name)
        if renewal and renewal.autocorrelation and step > _LONGEST_STEP * renewal.scale:
            message = (
                f"A step is {step / renewal.scale:.3g} times the scale of fluctuation of {name}, so failure between "
                f"the steps is missed. Take a step of at most {renewal.scale / 4:.3g}, or give the largest value of "
                f"{name} in one step, with renewed."
            )
            yield Notice(Code.COARSE_STEPS, message)
        if stated.is_yearly_maximum and not (renewal or stated.never_renewed) and len(life.times) > 1:
            message = (
                f"{name} is the largest value of one year, but it keeps one value for the whole life, so pf is too "
                "low. Add renewed with the length of a year, such as renewed: 1. If one value is meant, write "
                "renewed: never."
            )
            yield Notice(Code.NOT_RENEWED, message)
    if later := life.future_times:
        message = (
            f"An observation at {life.name} = {later[-1]:g} also counts for the steps before it, which have not been "
            f"survived yet. If it has been made and nothing had failed, add survived: {later[-1]:g} under time."
        )
        yield Notice(Code.FUTURE_OBSERVATION, message)
