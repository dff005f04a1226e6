"""Follows the units through one formula, and puts a factor wherever two of them meet."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from relcli.formula.operations import BUILT_IN_CONSTANTS, COMPARISONS, OPERATORS
from relcli.formula.parser import Formula, PostfixStep
from relcli.problem.source import AlreadyReported, Refusal
from relcli.problem.units.spelling import CURRENCIES, SYMBOLS, Powers, powers_of, text_of, times, written

_ZEROS = {"°C": 273.15, "°F": 459.67 / 1.8, "K": 0.0}  # in kelvin
_MOST_DIGITS = 150
_ALIKE = ("+", "-", "=", "min", "max", "hypot", "list", "mod")
_KEEP = ("negate", "abs", "sum", "mean", "sort", "cumsum", "diff")
_ROOTS = {"sqrt": Fraction(1, 2), "cbrt": Fraction(1, 3)}
_TAKE_RADIANS = ("sin", "cos", "tan", "cot", "sec", "csc", "degrees")
_TAKE_DEGREES = ("sind", "cosd", "tand", "radians")
_GIVE = dict.fromkeys(("asin", "acos", "atan", "acot", "asec", "acsc", "radians"), "rad")


class Unit(NamedTuple):
    powers: Powers
    size: float  # in SI units, and for an angle in radians
    dimension: Powers
    text: str

    @property
    def symbol(self) -> str:
        """If it is just one."""
        return next(iter(self.powers)) if list(self.powers.values()) == [1] else ""

    @property
    def is_angle(self) -> bool:
        return not self.dimension and sum(self.powers.get(symbol, 0) for symbol in ("°", "rad", "mrad")) == 1

    @property
    def zero(self) -> float | None:
        """Where a scale of temperature starts."""
        return _ZEROS.get(self.symbol)

    def times(self, other: "Unit", power: Fraction | int = 1) -> "Unit":
        return _unit(times(self.powers, other.powers, power)) if other.powers else self


NONE = Unit({}, 1.0, {}, "")


def unit_named(text: str, line: int = 0) -> Unit:
    try:
        unit = _unit(powers_of(text))
    except Refusal as refusal:
        raise Refusal(str(refusal), line) from None
    return unit._replace(text=text.strip("[] ")) if unit.powers else NONE


def _unit(powers: Powers) -> Unit:
    parts = [(*_looked_up(symbol), power) for symbol, power in powers.items()]
    if sum(abs(float(power)) * (1 + abs(math.log10(size))) for size, _, power in parts) > _MOST_DIGITS:
        raise Refusal("a unit is raised to too high a power. Divide by a constant of that unit first.")
    dimension: Powers = {}
    for _, own, power in parts:
        dimension = times(dimension, own, power)
    return Unit(powers, math.prod(size ** float(power) for size, _, power in parts), dimension, written(powers))


@cache
def _looked_up(symbol: str) -> tuple[float, Powers]:
    if symbol in CURRENCIES:
        return 1.0, {symbol: Fraction(1)}
    quantity = registry().Quantity(1.0, SYMBOLS[symbol]).to_base_units()
    return float(quantity.magnitude), {name: Fraction(power) for name, power in quantity.dimensionality.items()}


@cache
def registry() -> Any:
    import pint

    return pint.UnitRegistry()


_GIVE |= dict.fromkeys(("asind", "acosd", "atand", "degrees"), "°")
_BY_HAND = {"°": (1 / 90, 1 / 180, 1 / 360, math.pi / 180, math.pi / 360), "rad": (180 / math.pi, 180)}
_EMPIRICAL = "For an empirical formula, give holds_in."
_TEMPERATURE = "Write Δ°C or Δ°F for a difference. Convert a temperature under define, as {formula: T, unit: K}."


class Term(NamedTuple):
    unit: Unit = NONE
    end: int = 0  # its last step
    labelled: bool = False  # some name in it has a unit
    bare: bool = False  # of numbers alone, which nothing can set
    value: float | None = None  # of a bare one, if it is simple arithmetic
    tens: float = 1.0  # the product of its factors such as 1000, which may be a conversion by hand
    has_pi: bool = False
    has_percent: bool = False
    level: bool = False  # a temperature, and no difference of two
    guessed: bool = False  # a number in it was taken for degrees


class Rewriting:
    """`held` gives the unit in which an empirical formula takes each name, which is then a plain number."""

    def __init__(
        self,
        formula: Formula,
        names: Mapping[str, Term | None],
        tables: Mapping[str, Sequence[Unit]],
        held: Mapping[str, Unit] | None = None,
    ) -> None:
        self.formula, self.names, self.tables, self.held = formula, names, tables, held
        self.position = 0  # of the step that is being read
        self._after: dict[int, list[PostfixStep]] = {}

    def read(self) -> Term:
        stack: list[Term] = []
        for end, step in enumerate(self.formula.steps):
            self.position = step.position
            terms = [stack.pop() for _ in range(step.takes)][::-1]
            stack.append(self._term(step, terms, end)._replace(end=end))
        return stack[0]

    def converted(self) -> Formula | None:
        steps = (each for end, step in enumerate(self.formula.steps) for each in (step, *self._after.get(end, ())))
        return self.formula._replace(steps=tuple(steps)) if self._after else None

    def text(self, term: Term) -> str:
        return text_of(self.formula.steps, term.end)

    def told(self, term: Term) -> str:
        return f"{self.text(term)} {in_unit(term.unit)}"

    def fit(self, term: Term, unit: Unit, what: str, spread: bool = False) -> None:
        """Gives the term in this unit. A `spread` of temperatures is a difference."""
        if term.value == 0:
            return
        if term.unit.dimension != unit.dimension:
            raise Refusal(f"{self.told(term)}, but {what} {in_unit(unit)}. {advice(term.unit, unit)}")
        here, there = term.unit.zero, unit.zero
        shifts = not spread and here is not None and there is not None and here != there
        is_name = self.formula.steps[term.end].kind in ("name", "quantile")
        if shifts and not (is_name and (term.level or here == 0)):
            raise self._level_or_difference(term)
        self._scale(term, unit)
        if shifts:
            self._append(term, "+", ((here or 0) - (there or 0)) / unit.size)

    def _term(self, step: PostfixStep, terms: list[Term], end: int) -> Term:
        if step.kind == "number":
            number = _number(step.number)
            return number._replace(tens=1.0, has_percent=True) if "%" in step.text else number
        if step.kind in ("name", "quantile"):
            self._plain(terms, "a probability")
            return self._name(step.text, end)
        if step.kind == "table":
            return self._looked_up(step.text, terms)
        result = self._applied("<" if step.kind == "chain" else step.text, terms)
        bare, value = all(term.bare for term in terms), None
        values = [term.value for term in terms]
        if bare and step.text in OPERATORS and None not in values:
            with np.errstate(all="ignore"):
                value = float(OPERATORS[step.text].value(*map(np.float64, values)))
        return result._replace(
            labelled=bool(result.unit.powers) or any(term.labelled for term in terms),
            bare=bare and not result.unit.powers,
            value=value,
            tens=_number(value).tens if value and step.text == "^" else result.tens,
            has_pi=any(term.has_pi for term in terms),
            has_percent=bare and any(term.has_percent for term in terms),
        )

    def _name(self, name: str, end: int) -> Term:
        if name not in self.names and name in BUILT_IN_CONSTANTS:
            return _number(BUILT_IN_CONSTANTS[name])._replace(has_pi=name != "e")
        if (term := self.names.get(name)) is None:
            raise AlreadyReported  # or it will be, as an unknown name
        if self.held is None or not term.unit.powers or (name not in self.held and term.unit.is_angle):
            return term
        if name not in self.held:
            fix = f"Add the unit in which the formula takes it, as in holds_in: {{{name}: {term.unit.text}}}."
            raise Refusal(f"{name} {in_unit(term.unit)}, and holds_in leaves it out. {fix}")
        self.fit(term._replace(end=end), self.held[name], "under holds_in it")
        return Term()

    def _looked_up(self, table: str, terms: list[Term]) -> Term:
        if len(self.tables.get(table, ())) != len(terms) + 1:
            raise AlreadyReported
        *arguments, result = self.tables[table]
        for term, unit, column in zip(terms, arguments, "xy", strict=False):
            if term.unit.powers and not unit.powers and (term.unit.dimension or term.unit.symbol):
                fix = f"Give the table units: {{{column}: …}}."
                raise Refusal(f"{self.told(term)}, but {column} of the table {table} has no unit. {fix}")
            if not term.bare and (term.labelled or self.held is None):
                self.fit(term, unit, f"{column} of the table {table}")
        return named(result)

    def _applied(self, word: str, terms: list[Term]) -> Term:
        first = terms[0]
        if word in _ALIKE:
            return self._alike(terms, word)
        if word in _KEEP:
            return first._replace(level=first.level and word != "diff")
        if word in ("*", "/"):
            return self._product(first, terms[1], 1 if word == "*" else -1)
        if word == "^" or word in _ROOTS:
            return self._power(first, terms[1] if word == "^" else _number(float(_ROOTS[word])))
        if word in COMPARISONS or word == "atan2":
            self._alike(terms, word)
            return Term(unit_named("rad") if word == "atan2" else NONE)
        if word == "where":
            return self._alike(terms[1:], word)
        if word in ("index", "linspace"):
            self._plain(terms[-1:], "a count")
            return self._alike(terms[:-1], word)
        if word in _TAKE_DEGREES and first.unit.is_angle:
            self._scale(first, unit_named("°"))
        elif word in ("floor", "ceil", "round") and (first.unit.dimension or first.unit.symbol):
            fix = f"Write step*{word}(x/step), with a constant step that has a unit."
            raise Refusal(f"{self.told(first)}, so its {word} depends on the unit. {fix}")
        elif word not in ("sign", "and", "or", "not"):
            self._plain(terms, f"the argument of {word}", word in _TAKE_RADIANS)
        return Term(unit_named(_GIVE[word]) if word in _GIVE else NONE)

    def _plain(self, terms: Sequence[Term], what: str, is_angle: bool = False) -> None:
        for term in terms:
            if term.unit.dimension:
                fix = f"Divide it by a constant of that unit. {_EMPIRICAL}"
                raise Refusal(f"{self.told(term)}, but {what} can have no unit. {fix}")
            if not is_angle:
                self._refuse_guess(term)
            self._scale(term, NONE)

    def _product(self, left: Term, right: Term, power: int) -> Term:
        for term, other, own in ((left, right, power), (right, left, 1)):
            if not other.bare:
                self._refuse_guess(term)
            if term.level and other.unit.dimension and term.unit.symbol not in other.unit.powers:
                raise self._level_or_difference(term)
            factors = _BY_HAND.get(term.unit.symbol, ())
            if other.value and any(math.isclose(abs(other.value), each**own, rel_tol=3e-3) for each in factors):
                fix = "Angles are converted for you: take the factor out, or make it a constant with unit: °."
                raise Refusal(f"{self.told(term)}, and {self.text(other)} would convert it twice. {fix}")
        if right.level and power < 0:
            raise self._level_or_difference(right)
        unit = right.unit if power > 0 and not left.unit.powers else left.unit.times(right.unit, power)
        tens = left.tens * right.tens**power
        return Term(
            unit,
            tens=tens if 1e-100 < tens < 1e100 else 1.0,
            level=(left.level or right.level) and bool(unit.zero),
            guessed=left.guessed or right.guessed,
        )

    def _power(self, base: Term, exponent: Term) -> Term:
        self._plain([exponent], "an exponent")
        if not base.unit.dimension:
            self._plain([base], "it")
            return Term()
        if base.level:
            raise self._level_or_difference(base)
        if exponent.value is None or not math.isfinite(exponent.value):
            fix = f"Write the number, or divide by a constant of that unit first. {_EMPIRICAL}"
            raise Refusal(f"{self.told(base)}, so its unit would change with the exponent {self.text(exponent)}. {fix}")
        power = Fraction(exponent.value).limit_denominator(10**6)
        unit = NONE.times(base.unit, power)
        return Term(unit, tens=base.tens ** float(power) if abs(power * math.log10(base.tens)) < 100 else 1.0)

    def _alike(self, terms: list[Term], word: str) -> Term:
        """Brings them to one unit, which is that of a name among them if there is one."""
        counted = [term for term in terms if term.value != 0] or terms
        lead = max(counted, key=lambda t: (bool(t.unit.zero), bool(t.unit.powers), -len(t.unit.powers)))
        unit, guessed = lead.unit, any(term.guessed for term in counted)
        if not unit.dimension and not all(term.unit.powers == unit.powers for term in counted):
            if unit.is_angle:
                in_radians = any(term.bare and term.has_pi for term in counted)
                unit = unit_named("rad") if in_radians else unit
            else:
                unit = NONE
        for term in counted:
            if term.unit.powers != lead.unit.powers:
                self._check_pair(*((lead, term) if lead.end < term.end else (term, lead)), word)
            if term.bare and unit.is_angle:
                guessed |= unit.symbol != "rad"
            else:
                self._scale(term._replace(tens=term.tens / lead.tens) if term is not lead else term, unit)
        levels = [term.level for term in counted]
        level = any(levels) and not (word == "-" and levels == [True, True])
        tens = lead.tens if all(term.tens == lead.tens for term in counted) else 1.0
        return Term(unit, tens=tens, level=level, guessed=guessed)

    def _check_pair(self, left: Term, right: Term, word: str) -> None:
        def refusal(fix: str) -> Refusal:
            return Refusal(f"the units do not match: {self.told(left)}, and {self.told(right)}. {fix}")

        for term, other in ((left, right), (right, left)):
            if term.bare and other.unit.dimension:
                constant = f"{{value: {self.text(term)}, unit: {other.unit.text}}}"
                raise refusal(f"Give the number a name under constants, as {constant}. {_EMPIRICAL}")
        if left.unit.dimension != right.unit.dimension:
            raise refusal(advice(left.unit, right.unit))
        for term, other in ((left, right), (right, left)):
            if term.unit.zero and other.unit.zero is not None and (word != "+" or other.unit.zero):
                raise refusal(_TEMPERATURE)
            if term.unit.symbol == "%" and other.bare and not other.has_percent and other.value != 1:
                raise refusal("Write the number with %, as in 5%.")
            if term.unit.symbol.endswith("Hz") and "rad" in other.unit.powers and not (term.has_pi or other.has_pi):
                raise refusal("A cycle is 2*pi radians, so write that factor.")
            if term.unit.is_angle and not other.unit.is_angle:
                in_radians = term.unit.symbol == "rad"
                if in_radians and other.bare and not other.has_pi and abs(other.value or 0) > 2 * math.pi:
                    raise refusal("If the number is in degrees, put radians(…) around it.")
                if not (in_radians or other.bare or other.labelled):
                    raise refusal("Give each angle its unit, ° or rad.")

    def _level_or_difference(self, term: Term) -> Refusal:
        return Refusal(f"{self.told(term)}, and may be a temperature or a difference. {_TEMPERATURE}")

    def _refuse_guess(self, term: Term) -> None:
        if term.guessed:
            fix = f"If it is an angle, make it a constant with unit: °. {_EMPIRICAL}"
            raise Refusal(f"{self.text(term)} joins a plain number to an angle in {term.unit.text}. {fix}")

    def _scale(self, term: Term, unit: Unit) -> None:
        factor = term.unit.size / unit.size
        if math.isclose(factor, 1, rel_tol=1e-13):
            return
        if math.isclose(factor, term.tens):
            fix = f"Take the factor of {max(factor, 1 / factor):g} out. If it is meant, name it under constants."
            way = f"from {term.unit.text or 'no unit'} to {unit.text or 'no unit'}"
            raise Refusal(f"{self.text(term)} is converted {way}, and seems to be so by hand too. {fix}")
        self._append(term, "*", factor)

    def _append(self, term: Term, sign: str, number: float) -> None:
        steps = PostfixStep("number", f"{number:.15g}", 0, self.position), PostfixStep("apply", sign, 2, self.position)
        self._after.setdefault(term.end, []).extend(steps)


def named(unit: Unit) -> Term:
    return Term(unit, labelled=bool(unit.powers), level=bool(unit.zero))


def in_unit(unit: Unit) -> str:
    return f"is in {unit.text}" if unit.powers else "has no unit"


def advice(first: Unit, second: Unit) -> str:
    ratio = first.times(second, -1).dimension
    if ratio in (unit_named("m/s2").dimension, unit_named("s2/m").dimension):
        return "One has a mass where the other has a force: multiply by gravity, or write kN, kgf, tf or lbf."
    return f"Look for a missing factor, or a name without its unit. {_EMPIRICAL}"


def _number(value: float) -> Term:
    digits = math.log10(value) if 1e-100 < value < 1e100 else 0.0
    is_round = abs(digits) > 0.5 and math.isclose(digits, round(digits), abs_tol=1e-12)
    return Term(bare=True, value=value, tens=value if is_round else 1.0)
