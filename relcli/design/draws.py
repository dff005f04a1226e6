"""Samples of the variables, and of any quantity that is made from them: at one time, and given the evidence."""

from collections.abc import Iterator

import numpy as np

from relcli.errors import InputError
from relcli.events.kinds import event_of
from relcli.formula.graph import Tape
from relcli.methods.study import Study
from relcli.model.limit_state import Budget, LimitState
from relcli.numerics.arrays import Array, quiet
from relcli.problem.problem import Problem, model_of, scope_of, tape_of, unit_of
from relcli.sampling.blocks import plan
from relcli.sampling.sampler import Sampler
from relcli.sampling.streams import Draws, Stream, sample_order

_NUMBERS_IN_A_BLOCK, _LARGEST_BLOCK = 2**20, 2**15


class Quantities:
    def __init__(self, problem: Problem, study: Study, time: float | None, label: str) -> None:
        """`label` is how the caller names the time."""
        model, self.study = model_of(problem), study
        life, self.budget = model.life, study.budget or Budget()
        end = float(life.times[-1]) if life and life.name else None
        if time is not None and (end is None or not 0 <= time <= end):
            fix = "needs a problem with time" if end is None else f"must lie between 0 and the end, {end:g}"
            raise InputError(f"{label} {fix}.")
        self.time, self.evidence = end if time is None else time, life if life and life.has_evidence else None
        self.model = model if self.evidence else model.at(self.time or 0.0)
        self.work = 0.0  # on the evidence, in counted nanoseconds
        self.scope = scope_of(problem, None if self.evidence else self.time)

    @property
    def of_failure(self) -> dict[str, Tape]:
        """g and its parts, under names that the file has left free."""
        model = self.model
        parts = dict(model.system.components) if model.system else {}
        parts |= {"capacity": model.margin.capacity, "demand": model.margin.demand} if model.margin else {}
        parts["limit_state" if "g" in (*self.scope.draft.declared, *parts) else "g"] = model.limit_state
        return {name: part.tape for name, part in parts.items() if name not in self.scope.draft.declared}

    def named(self, text: str | None, label: str) -> tuple[str, Tape, str]:
        """With its name and unit. None stands for g."""
        own, units = self.of_failure, self.model.units or {}
        text = list(own)[-1] if text is None else text.strip()
        if text in own:
            return text, own[text], units.get(text) or units.get("limit_state", "")
        return text, tape_of(self.scope, text, label), unit_of(self.scope, text.partition("[")[0])

    def every(self) -> dict[str, Tape]:
        """The variables, a model's outputs, the definitions and g."""
        scope, draft, found = self.scope, self.scope.draft, dict[str, Tape]()
        clock = {draft.time.name} if draft.time else set()
        for name in [*(name for name in draft.variables if name not in clock), *draft.outputs, *draft.definitions]:
            if isinstance(term := scope.resolve(name), tuple):
                found |= {f"{name}[{place}]": scope.graph.tape(node) for place, node in enumerate(term, 1)}
            else:
                found[name] = scope.graph.tape(term)
        return found | self.of_failure

    def blocks(self, count: int, tapes: list[Tape]) -> Iterator[Array]:
        """A row for each tape. Without evidence the samples are those of `mc`."""
        model, runner, seed = self.model, self.study.runner, self.study.options.seed
        external = model.external if any(map(model.takes_outputs, tapes)) else None
        for block in self._variables(count, seed, len(tapes), len(external.solver.outputs) if external else 0):
            x = block
            if external and runner and not self.evidence:
                x = np.vstack([x, runner.outputs(external.inputs_at(x))])
            elif not runner:
                x = x[:, : int(min(x.shape[1], self.budget.remaining or 1))]
                self.budget.spend(x.shape[1])
            yield np.array([tape.evaluate(x.__getitem__, x.shape[1]) for tape in tapes])
            if x.shape[1] < block.shape[1]:
                raise self.budget.refusal()

    def _variables(self, count: int, seed: int, columns: int, outputs: int) -> Iterator[Array]:
        joint, runner = self.model.joint, self.study.runner
        if self.evidence is None:
            size = 2 * max(min(_NUMBERS_IN_A_BLOCK // (len(joint.names) + columns), _LARGEST_BLOCK) // 2, 1)
            size = min(size, 2 * runner.parallel) if runner and outputs else size
            sampler = Sampler(LimitState(joint, self.model.limit_state.tape, self.budget), seed)
            for block in plan(count, size, size):
                yield sampler.points(block)[:, np.argsort(sample_order(block.size))]
            return
        from relcli.methods.life.posterior import given_evidence

        event = event_of(self.model, self.budget, runner)
        blocks = given_evidence(event, Draws(seed, Stream.EVIDENCE), self.time or 0.0, len(joint.names) + outputs)
        while count > 0:
            with quiet():
                x = next(blocks)[:, :count]
            count, self.work = count - x.shape[1], event.space.clock.now
            yield x
