"""Input from other programs: what they read in another way, and what to write for their families and parameters."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from relcli.distributions import FAMILIES
from relcli.distributions.base import Family
from relcli.distributions.modifiers import Truncated
from relcli.distributions.stating import describe_sets
from relcli.errors import listing, nearest
from relcli.formula.derivatives import Expansion
from relcli.formula.elements import vector_of
from relcli.formula.graph import Tape
from relcli.formula.parser import Formula
from relcli.formula.tokens import FormulaError
from relcli.formula.vectors import elements_of
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import length, quiet
from relcli.problem import keys
from relcli.problem.draft import Doubt, Draft, Value
from relcli.problem.overrides import Target
from relcli.problem.scope import Scope
from relcli.problem.source import MOST_DOUBTS

_MOST_SHOWN = 10
_MOST_ELEMENTS = 20  # of a vector, that are looked at
_REACH = 4  # in stds of an argument
_TRUNCATE = "Write the uncut family and its parameters, with truncate: [low, high]."
_BY_WORDS = {
    "standard_normal std_normal": "Write distribution: normal, with mean: 0 and std: 1.",
    "extreme_value ev evd type_1 type_i": "Write gumbel for maxima, or gumbel_min for minima, as in MATLAB.",
    "ev2 type_2 type_ii invweibull inverse_weibull": "For maxima, write frechet.",
    "ev3 type_3 type_iii weibull_max type_iii_largest": (
        "Write weibull for minima. For maxima with an upper bound, write gev with a negative shape."
    ),
    "genextreme": "Write gev, whose shape is minus SciPy's c.",
    "gev_min": "Give the negative of the variable as a gev, and change its sign in the formula.",
    "loguniform reciprocal": "Write scipy.loguniform, with args: {a: LOWER, b: UPPER}.",
    "log10_normal": "Write lognormal, with mu_log and sigma_log ln(10) times those of the base-10 logarithm.",
    "t": "Write student_t, with df, loc and scale.",
    "pearson log_pearson": "For type III, write pearson3 or log_pearson3.",
    "user_defined finite_discrete multinomial": "Write discrete, with values and probabilities.",
    "negative_binomial": "Write scipy.nbinom, with args: {n: SUCCESSES, p: PROBABILITY}. It counts the failures.",
    "geometric": "Write scipy.geom, with args: {p: PROBABILITY}. It counts the trials, from 1.",
    "zero_inflated": "Write mixture, with one part that is the constant 0.",
    "minimum min_parent minimum_distribution": "Write the family of one draw, with min_of: N.",
    "chi_square chi_squared chisq": "Write gamma, with a shape of half the degrees of freedom and scale: 2.",
    "log_logistic llogis": "Write scipy.fisk, with args: {c: SHAPE, scale: MEDIAN}.",
    "inverse_normal inverse_gaussian": "Write scipy.invgauss, with args: {mu: MEAN/LAMBDA, scale: LAMBDA}.",
    "inverse_gamma": "Write scipy.invgamma, with args: {a: SHAPE, scale: SCALE}.",
    "trapezoidal": "Write scipy.trapezoid, with args: c, d, loc and scale.",
    "fisher_snedecor": "Write scipy.f, with args: dfn and dfd.",
    "maximum max_parent maximum_distribution": "Write the family of one draw, with max_of: N.",
    "rayleigh_n": "Write rayleigh, with max_of: N.",
    "conditional_weibull": "That is an exceedance frequency, and not the weibull family. relcli does not have it.",
    "shifted_lognormal shifted_gamma shifted_weibull": "Give its lower bound as shift.",
}
_FAMILY_ADVICE = {keys.fold(word): advice for words, advice in _BY_WORDS.items() for word in words.split()}
_EXTREME_TYPE = re.compile("^(extreme(value)?|ev)(type)?")  # as in Extreme Type I and Extreme value II

_BY_NAME = "Give each parameter under its own name."
_PARAMETER_ADVICE = {
    "moments": "Write mean and std.",
    **dict.fromkeys(("parameters", "params", "par", "p1", "p2", "p3", "p4"), _BY_NAME),
    **dict.fromkeys(("bounds", "truncated"), "To cut it off, write truncate: [low, high]."),
    "startpoint": "FORM's first point is given with --start.",
    "inputtype": "Leave it out: the names of the parameters say how it is stated.",
    "designquantile": "Write characteristic.",
    "name": "Its name is the key that it stands under. Other text goes under description.",
}
_LONGEST_LETTER = 2  # as in a, u1 and xm
_GREEK = ("alpha", "beta", "gamma", "delta", "epsilon", "eta", "theta", "kappa", "omega")


def ambiguities(draft: Draft, model: Model, scope: Scope, overrides: Mapping[Target, float]) -> Iterator[Notice]:
    standing = [doubt for doubt in draft.doubts if not _is_replaced(draft, doubt, overrides)]
    conditional = islice((doubt for doubt in standing if doubt.applies), MOST_DOUBTS)
    doubts = [doubt for doubt in standing if not doubt.applies]
    doubts += _truncations(draft, model)
    doubts += (doubt for doubt in conditional if _applies(doubt, model, scope))
    for message in islice(dict.fromkeys(map(_located, sorted(doubts, key=lambda doubt: doubt.line))), _MOST_SHOWN):
        yield Notice(Code.AMBIGUOUS_INPUT, message)


def _located(doubt: Doubt) -> str:
    return f"{doubt.owner}{f', line {doubt.line}' if doubt.line else ''}: {doubt.message}"


def _is_replaced(draft: Draft, doubt: Doubt, overrides: Mapping[Target, float]) -> bool:
    """A change to a parameter that the file does not state is worked out from those that it does."""
    name, _, parameter = doubt.owner.partition(".")
    if Target(name, parameter) not in overrides:
        return False
    stated = draft.variables[name].values if name in draft.variables else {}
    return not parameter or all(target.parameter in stated for target in overrides if target.name == name)


def _applies(doubt: Doubt, model: Model, scope: Scope) -> bool:
    assert doubt.applies is not None
    with quiet():
        return doubt.applies(*(_span(argument, model, scope) for argument in doubt.arguments))


def _span(argument: Formula, model: Model, scope: Scope) -> tuple[float, float]:
    """Roughly the least and greatest value that it takes."""
    try:
        nodes = elements_of(scope.add(argument))
    except FormulaError:
        return -np.inf, np.inf
    spans = np.array([_span_of(scope.graph.tape(node), model) for node in nodes[:: len(nodes) // _MOST_ELEMENTS + 1]])
    return float(spans[:, 0].min()), float(spans[:, 1].max())


def _span_of(tape: Tape, model: Model) -> tuple[float, float]:
    if model.takes_outputs(tape):
        return -np.inf, np.inf
    at_means = Expansion(tape, model.joint.means)
    spread = _REACH * length(np.where(at_means.gradient == 0, 0.0, at_means.gradient * model.joint.stds))
    return at_means.value - spread, at_means.value + spread


def _truncations(draft: Draft, model: Model) -> Iterator[Doubt]:
    for name, variable in {vector_of(variable.name): variable for variable in model.variables}.items():
        if variable.parameter_of:
            continue
        values, whole = draft.variables[name].values, variable.distribution
        ends: dict[str, float] = {end: variable.stated[end] for end in ("low", "high") if end in values}
        shares = {end: value for end, value in ends.items() if _in_percent(values[end]) and 0 < value < 1}
        cut = whole.one_draw or whole
        if not shares or not isinstance(cut, Truncated):
            continue
        # Beside a mean in per cent they are values, unless they are a pair such as 5 % and 95 %.
        is_a_share = any(_in_percent(values[key]) for key in values.keys() & {"mean", "median", "fractile", "lower"})
        if is_a_share and not np.isclose(sum(shares.values()), 1):
            continue
        percentiles = {end: cut.parent.quantile(share) for end, share in shares.items()}
        message = (
            f"truncate cuts at the values {_pair(ends)}, not at percentiles. "
            f"Write truncate: {_pair(ends)} for those values, or truncate: {_pair(ends | percentiles)} for percentiles."
        )
        yield Doubt(name, values[next(iter(shares))].line, message)


def _in_percent(value: Value) -> bool:
    return value.written.text.rstrip().endswith("%")


def _pair(ends: Mapping[str, float]) -> str:
    return f"[{', '.join(f'{ends[end]:.6g}' if end in ends else 'null' for end in ('low', 'high'))}]"


def advice_on_family(word: str, folded: str) -> str:
    if advice := _FAMILY_ADVICE.get(folded) or _FAMILY_ADVICE.get(_EXTREME_TYPE.sub("type", folded)):
        return advice
    if folded.startswith("trunc"):
        return _TRUNCATE
    if folded.isdigit():
        return "Write the family's name, since programs number them differently."
    names = [*(family.name for family in FAMILIES), "tabulated", "constant"]
    from relcli.distributions import from_scipy

    for name in from_scipy.scipy_names():
        if keys.fold(name) == folded and (family := from_scipy.scipy_family(name)):
            return f"SciPy has it: write {family.name}, with SciPy's {listing(family.parameter_names)} under args."
    if match := nearest(word, names):
        return f"Did you mean {match}?"
    return f"The families are {listing([*names, 'scipy.<name>'], most=len(names) + 1)}."


def advice_on_parameter(word: str, family: Family) -> str | None:
    folded, takes = keys.fold(word), f"A {family.name} distribution takes {describe_sets(family)}."
    if advice := _PARAMETER_ADVICE.get(folded):
        return f"{advice} {takes}" if advice == _BY_NAME else advice
    if folded in _GREEK or folded in keys.LETTERS_IN_DISPUTE or (len(folded) <= _LONGEST_LETTER and folded.isalnum()):
        return f"Books and programs use this letter in several senses. {takes}"
    return None
