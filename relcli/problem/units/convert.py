"""With `units: convert`: checks every formula of a Draft, and gives each the factors that it needs.

Every name keeps its value in its own unit, so results, overrides and a model's inputs need no conversion.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property

from relcli.errors import shorten
from relcli.formula.elements import vector_of
from relcli.formula.parser import Formula, PostfixStep
from relcli.problem.draft import Draft, ObservationDraft, Value, VariableDraft
from relcli.problem.scope import in_order_of_need
from relcli.problem.source import AlreadyReported, Faults, Refusal
from relcli.problem.units.rewriting import NONE, Rewriting, Term, Unit, in_unit, named, registry, unit_named
from relcli.problem.yaml.reading import line_within

_SPREADS = ("std", "scale")
_IN_OWN_UNIT = {*_SPREADS, "mean", "median", "mode", "loc", "shift", "fractile", "value", "values"}
_IN_OWN_UNIT |= {"lower", "upper", "low", "high"}
_USUAL = ("N", "kN", "MN", "Nmm", "Nm", "kNm", "Pa", "kPa", "MPa", "kN/m", "mm", "m", "lbf", "kip", "psi", "ksi")


def convert_units(draft: Draft, faults: Faults) -> None:
    try:
        registry()
    except ImportError:
        line = next((n for n, text in enumerate(draft.source.lines, 1) if text.lower().startswith("units")), 0)
        raise faults.stop("units: convert needs Pint. Install it with: python -m pip install pint", line) from None
    _Converter(draft, faults).convert()


class _Converter:
    def __init__(self, draft: Draft, faults: Faults) -> None:
        self.draft, self.faults = draft, faults
        self.names: dict[str, Term | None] = dict.fromkeys(draft.declared)  # None until its unit is known
        self.tables: dict[str, list[Unit]] = {}
        self.stated: dict[str, Unit] = {}
        self.done: set[str] = set()

    def convert(self) -> None:
        draft, collecting = self.draft, self.faults.collecting
        self._read_units()
        for name, within in in_order_of_need(draft, self.faults).items():
            with collecting(name):
                if name in draft.brackets:
                    self._unknown(name)
            for each in (*within, name):
                with collecting(each):
                    self._named(each)
        for part in (draft.formulas, draft.components):
            for key in (key for key in part if key not in ("capacity", "demand") or part is draft.components):
                with collecting(key):
                    part[key], term = self._inferred(part[key])
                    draft.units[key] = term.unit.text
        if draft.formulas.keys() >= {"capacity", "demand"}:
            with collecting("capacity and demand"):
                self._margin()
        for subject, values in (
            ("sigma_bounds", draft.sigma_bounds),
            ("model", draft.output_sizes),
            *(("copulas", copula.values) for copula in draft.copulas),
        ):
            with collecting(subject):
                values |= {key: self._fitted(value, NONE, key) for key, value in values.items()}
        with collecting("time"):
            if draft.time:
                draft.time.values.update({key: self._in_time(value, key) for key, value in draft.time.values.items()})
        for observation in draft.observations:
            with collecting("observations"):
                self._observation(observation)
        for index, pair in enumerate(draft.pairs):
            with collecting("correlations"):
                mirror = pair.mirror and self._fitted(pair.mirror, NONE, "a correlation")
                draft.pairs[index] = pair._replace(value=self._fitted(pair.value, NONE, "a correlation"), mirror=mirror)

    def _read_units(self) -> None:
        draft = self.draft
        texts = {name: each.unit for name, each in draft.variables.items()}
        texts |= {name: draft.units.get(name, "") for name in draft.outputs}
        texts |= {name: each.unit for name, each in (draft.constants | draft.definitions).items() if each.unit}
        for name, text in texts.items():
            with self.faults.collecting(name):
                self.done.add(name)  # unless its unit can be read
                self.stated[name] = unit_named(text, self._line_of(text, draft.declared[name]))
                self.names[name] = named(self.stated[name])
                self.done.remove(name)
        for name, table in draft.tables.items():
            with self.faults.collecting(name):
                columns = "xyz"[: len(table.columns)]
                self.tables[name] = [unit_named(table.units.get(column, ""), table.line) for column in columns]

    def _line_of(self, unit: str, first: int) -> int:
        lines = range(first, first + 12) if first else ()
        return next((n for n in lines if unit in self.draft.source.line(n).partition("unit")[2]), first)

    def _named(self, name: str) -> None:
        draft = self.draft
        if name in self.done:
            return
        self.done.add(name)
        if name in draft.variables:
            draft.variables[name] = self._variable(draft.variables[name])
        elif name in self.tables:
            columns = draft.tables[name].columns
            for key, unit in zip("xyz", self.tables[name], strict=False):
                if isinstance(column := columns[key], Value):
                    columns[key] = self._fitted(column, unit, key)
        elif name in draft.brackets:
            with self._reading(draft.definitions[name], self._held(name)) as (rewriting, _):
                draft.definitions[name] = draft.definitions[name]._replace(converted=rewriting.converted())
        elif name in draft.constants or name in draft.definitions:
            part = draft.constants if name in draft.constants else draft.definitions
            if name in self.stated or name in draft.holds_in:
                self.names[name] = named(unit := self.stated.get(name, NONE))
                part[name] = self._fitted(
                    part[name], unit, name, self._held(name), is_defined=name not in draft.constants
                )
            else:
                part[name], term = self._inferred(part[name])
                self._infer(name, term)
                part[name] = part[name]._replace(unit=term.unit.text)
        if name in draft.definitions and (known := self.names[name]):
            draft.units[name] = known.unit.text

    def _infer(self, name: str, term: Term) -> None:
        self.names[name] = term._replace(bare=False, value=None)
        if term.unit.powers and self.draft.solver and name in self.draft.solver.inputs:
            key = "value" if name in self.draft.constants else "formula"
            fix = f"State the one that the model expects, as in {{{key}: …, unit: {term.unit.text}}}."
            raise Refusal(f"it goes to the model, and has no stated unit. {fix}", self.draft.declared[name])

    def _unknown(self, name: str) -> None:
        ends = self.draft.brackets[name]
        if name in self.done:
            return
        if name not in self.stated:
            units = [self._inferred(end)[1].unit for end in ends]
            self._infer(name, named(next((unit for unit in units if unit.powers), NONE)))
        unit = known.unit if (known := self.names[name]) else NONE
        self.draft.brackets[name] = self._fitted(ends[0], unit, name), self._fitted(ends[1], unit, name)

    def _held(self, name: str) -> dict[str, Unit] | None:
        if (stated := self.draft.holds_in.get(name)) is None:
            return None
        value = self.draft.definitions[name]
        used = value.content.names if isinstance(value.content, Formula) else {}
        held = {each: unit_named(text, value.line) for each, text in stated.items()}
        for each, unit in held.items():
            if each not in used:
                raise Refusal(f"holds_in names {shorten(each)}, which the formula does not use.", value.line)
            if (known := self.names.get(each)) and unit.powers and not known.unit.powers:
                raise Refusal(f"under holds_in {each} {in_unit(unit)}, but it has no unit. Give it one.", value.line)
        return {name: self.stated.get(name, NONE)} | held

    def _variable(self, variable: VariableDraft) -> VariableDraft:
        own, values = self.stated[variable.name], {}
        for key, value in variable.values.items():
            word = key.rpartition(".")[2].partition("[")[0]
            unit = own if word in _IN_OWN_UNIT else NONE.times(own, -1) if word == "rate" else NONE
            values[key] = self._fitted(value, unit, f"its {word}", spread=word in _SPREADS)
        layout = dict(variable.layout)
        for key, value in variable.layout.items():
            word, bracket, direction = key.partition("[")
            if key == "renewed" or (variable.process and key == "scale_of_fluctuation"):
                layout[key] = self._in_time(value, key)
                continue
            unit = NONE
            if word in ("at", "scale_of_fluctuation"):
                apart = bracket and f"scale_of_fluctuation[{direction}" in layout and f"at[{direction}" in layout
                points = [f"at[{direction}"] if apart else [each for each in layout if each.startswith("at")]
                units = (self._inferred(variable.layout[each])[1].unit for each in points)
                unit = next((each for each in units if each.powers), NONE)
            layout[key] = self._fitted(value, unit, "at" if word == "scale_of_fluctuation" else word)
        return variable._replace(values=values, layout=layout)

    def _in_time(self, value: Value, what: str) -> Value:
        return self._fitted(value, self.stated.get(self.draft.time.name, NONE) if self.draft.time else NONE, what)

    def _observation(self, observation: ObservationDraft) -> None:
        values = observation.values
        if "at" in values:
            values["at"] = self._in_time(values["at"], "at")
        if "holds" in values:
            values["holds"] = self._inferred(values["holds"])[0]
            return
        formula, unit = values["measured"].content, self._inferred(values["measured"])[1].unit
        assert isinstance(formula, Formula)
        if observation.unit:
            unit = unit_named(observation.unit, observation.line)
        elif (name := vector_of(formula.text)) in self.stated:
            unit = self.stated[name]
        elif unit.powers:
            raise Refusal(f"say which unit the readings are in, as in unit: {unit.text}.", observation.line)
        for key in ("measured", "value", "std"):
            values[key] = self._fitted(values[key], unit, key, spread=key == "std", is_defined=key == "measured")

    def _margin(self) -> None:
        formulas = self.draft.formulas
        (capacity, first), (demand, second) = (self._inferred(formulas[key]) for key in ("capacity", "demand"))
        assert isinstance(capacity.content, Formula) and isinstance(demand.content, Formula)
        steps = (*capacity.content.steps, *demand.content.steps, PostfixStep("apply", "-", 2, 0))
        whole = demand._replace(content=demand.content._replace(steps=steps))
        unit = self._inferred(whole)[1].unit
        for key, term in (("capacity", first), ("demand", second)):
            if not (term.bare and unit.is_angle):
                with self._reading(formulas[key]) as (rewriting, read):
                    rewriting.fit(read, unit, "g")
                    formulas[key] = formulas[key]._replace(converted=rewriting.converted())
            self.draft.units[key] = unit.text
        self.draft.units["limit_state"] = unit.text

    def _fitted(
        self,
        value: Value,
        unit: Unit,
        what: str,
        held: Mapping[str, Unit] | None = None,
        spread: bool = False,
        is_defined: bool = False,
    ) -> Value:
        """What has no unit of its own is in this one already."""
        has_names = isinstance(value.content, Formula) and value.content.names
        if unit.symbol in ("%", "‰") and "%" in value.written.text and not (is_defined or has_names):
            fix = "Leave the % off the number, or leave the unit out."
            raise Refusal(f"{shorten(value.written.text)} with unit: {unit.text} counts twice. {fix}", value.line)
        if not isinstance(value.content, Formula):
            return value
        with self._reading(value, held) as (rewriting, term):
            is_share = is_defined and held is None and not unit.dimension and not unit.is_angle
            if term.labelled or (is_share and (term.has_percent or not term.bare)):
                rewriting.fit(term, unit, what, spread)
            return value._replace(converted=rewriting.converted())

    def _inferred(self, value: Value) -> tuple[Value, Term]:
        if not isinstance(value.content, Formula):
            return value, Term()
        with self._reading(value) as (rewriting, term):
            unit = self._familiar(term.unit)
            rewriting.fit(term, unit, "it", spread=True)
            return value._replace(converted=rewriting.converted()), term._replace(unit=unit)

    @cached_property
    def _own_units(self) -> list[Unit]:
        return list({unit.text: unit for unit in self.stated.values()}.values())

    def _familiar(self, unit: Unit) -> Unit:
        """A unit of the same dimension that the file uses, if it has one."""
        if same := [each for each in self._own_units if each.powers == unit.powers]:
            return same[0]
        if not unit.dimension:
            return unit if unit.symbol else unit_named("rad") if unit.is_angle else NONE
        if unit.symbol:
            return unit
        alike = [each for each in self._own_units if each.dimension == unit.dimension and not each.zero]
        usual = [each for each in map(unit_named, _USUAL) if each.dimension == unit.dimension]
        return next((each for each in alike or usual if math.isclose(each.size, unit.size)), (*alike, unit)[0])

    @contextmanager
    def _reading(self, value: Value, held: Mapping[str, Unit] | None = None) -> Iterator[tuple[Rewriting, Term]]:
        assert isinstance(value.content, Formula)
        rewriting = Rewriting(value.content, self.names, self.tables, held)
        try:
            yield rewriting, rewriting.read()
        except AlreadyReported:
            raise
        except Refusal as refusal:
            raise Refusal(str(refusal), line_within(self.draft.source, value.written, rewriting.position)) from None
