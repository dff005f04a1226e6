"""The functions that a formula may call, their names in other programs, and what to write for those it lacks."""

from relcli.errors import nearest
from relcli.formula.operations import FUNCTIONS

# By name and number of arguments. Being written out, these show their poles and jumps to whatever reads a tape.
COMPOSITES = {
    ("cot", 1): "cos(a) / sin(a)",
    ("sec", 1): "1 / cos(a)",
    ("csc", 1): "1 / sin(a)",
    ("acot", 1): "atan2(1, a)",
    ("asec", 1): "acos(1 / a)",
    ("acsc", 1): "asin(1 / a)",
    **{(f"{name}d", 1): f"{name}(radians(a))" for name in ("sin", "cos", "tan")},
    **{(f"a{name}d", 1): f"degrees(a{name}(a))" for name in ("sin", "cos", "tan")},
    ("mod", 2): "a - b * floor(a / b)",
    ("round", 2): "round(a * 10^b) / 10^b",
    ("log", 2): "log10(a) / log10(b)",
}
# The least number of arguments. Some calls are only other ways to write an operator.
ARITIES = (
    dict(COMPOSITES.keys())
    | {name: operation.arity for name, operation in FUNCTIONS.items()}
    | {"^": 2, "and": 2, "or": 2}
    | dict.fromkeys(("sum", "prod", "mean", "sort", "cumsum", "diff"), 1)
    | {"linspace": 3, "quantile": 2}
)

_OTHER_NAMES = {
    "log": "ln",
    "log10": "lg",
    "min": "minimum pmin fmin amin",
    "max": "maximum pmax fmax amax",
    "where": "if ifelse iif",
    "abs": "fabs absolute",
    "sign": "sgn",
    "ceil": "ceiling",
    "prod": "product",
    "mean": "average",
    "^": "pow power",
    "and": "logical_and",
    "or": "logical_or",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "tan": "tg",
    "atan": "arctg",
    "cot": "ctg cotg cotan",
    "csc": "cosec",
    "Phi": "normcdf pnorm cnorm normsdist ndtr norm.cdf",
    "Phi_inv": "phi_inv norminv qnorm normsinv norm.s.inv ndtri norm.ppf",
}
_SPELLINGS = (
    {name: name for name in ARITIES if name.islower()}
    | {word: name for name, words in _OTHER_NAMES.items() for word in words.split()}
    | {f"arc{name[1:]}": name for name in ARITIES if name[0] == "a" and name[1:] in ARITIES}
    | {"arctan2": "atan2"}
)
# In small letters these are the density, and PHI is so in a spreadsheet.
_BY_CASE = {"Phi": "Phi", "Φ": "Phi", "Γ": "gamma"}
_MODULES = frozenset({"np", "numpy", "math", "Math", "scipy", "sp", "special", "stats"})

_DENSITY = "exp(-x^2/2)/sqrt(2*pi)"
_INSTEAD = {
    "phi φ ϕ": f"Write Phi(x) for the normal CDF, or {_DENSITY} for its density.",
    "normpdf dnorm norm.pdf": f"The standard normal density is {_DENSITY}.",
    "norm.dist norm.s.dist normdist": f"Write Phi((x - mean)/std) for the CDF. The standard density is {_DENSITY}.",
    "norm.inv": "Write mean + std*Phi_inv(p).",
    "norm.sf": "Write Phi(-x).",
    "sqr": "Write sqrt(x) for a root, as in Basic, or x^2 for a square, as in Pascal.",
    "square": "Write x^2.",
    "root nthroot": "Write x^(1/n), or cbrt(x).",
    "exp2 pow2 exp10 pow10": "Write 2^x or 10^x.",
    "logb logn": "Write log(x, base).",
    "int": "Write floor(x) for a spreadsheet's INT, or sign(x)*floor(abs(x)) for Python's.",
    "trunc fix rounddown": "To round towards zero, write sign(x)*floor(abs(x)).",
    "roundup": "To round away from zero, write sign(x)*ceil(abs(x)).",
    "rint around mround": "Write round(x), which takes a half away from zero, or step*round(x/step).",
    "rem fmod remainder": "mod(a, b) has the sign of b. For the sign of a, write sign(a)*mod(abs(a), abs(b)).",
    "clip clamp": "Write min(max(x, low), high).",
    "heaviside step": "Write where(x >= 0, 1, 0).",
    "ifs switch piecewise": "Write where(test, a, where(other_test, b, c)).",
    "sumsq": "Write sum(x^2).",
    "sumproduct dot": "Write sum(a*b).",
    "cumprod": "Write exp(cumsum(ln(x))).",
    "median": "Write sort(x)[k], with k in the middle.",
    "small large": "The k-th smallest is sort(x)[k], and the k-th largest is -sort(-x)[k].",
    "arange seq range": "Write linspace(first, last, count).",
    "interp interp1 interp2 approx linterp vlookup lookup": "Give the table a name under tables, and call that.",
    "fzero fsolve brentq uniroot": 'Write the equation under define, as x: {solves: "…", between: [low, high]}.',
    "norm": "Write hypot(a, b, …), or sqrt(sum(x^2)) for a vector.",
    "coth sech csch": "Write 1/tanh(x) for coth, 1/cosh(x) for sech and 1/sinh(x) for csch.",
    "acoth asech acsch": "Write atanh(1/x) for acoth, acosh(1/x) for asech and asinh(1/x) for acsch.",
    "cotd secd cscd": "Write cot, sec or csc of radians(x).",
    "acotd asecd acscd atan2d": "Put degrees(…) around acot, asec, acsc or atan2.",
    "sinc": "Write sin(x)/x, or sin(pi*x)/(pi*x) for that of MATLAB and NumPy.",
    "angle": "The angle of the point (x, y) is atan2(y, x).",
    "erfcx": "Write exp(x^2)*erfc(x).",
    "erfcinv": "Write -Phi_inv(x/2)/sqrt(2).",
    "fact factorial": "Write gamma(n + 1).",
    "gammaln lgamma loggamma": "Write ln(gamma(x)).",
    "gammaincc": "Write 1 - gammainc(a, x).",
    "pgamma gamcdf": "Write gammainc(shape, x/scale).",
    "beta": "The beta function is gamma(a)*gamma(b)/gamma(a + b).",
    "rand randn rnorm runif normrnd random.normal": "A random quantity goes under variables.",
}
_ADVICE = {word: advice for words, advice in _INSTEAD.items() for word in words.split()}

# For a call with too many arguments.
LONGER_FORMS = {
    **{name: f"Write {name}([a, b, c])." for name in ("sum", "prod", "mean", "sort")},
    "Phi": "Write Phi((x - mean)/std).",
    "Phi_inv": "Write mean + std*Phi_inv(p).",
    "floor": "For a multiple of a step, write step*floor(x/step).",
    "ceil": "For a multiple of a step, write step*ceil(x/step).",
    "erf": "Between two limits, write erf(b) - erf(a).",
    "sign": "For Fortran's SIGN(a, b), write abs(a)*sign(b).",
    "atan": "For the angle of the point (x, y), write atan2(y, x).",
    "gamma": "The upper incomplete gamma function is gamma(a)*(1 - gammainc(a, x)).",
}


def without_module(word: str) -> str:
    """sqrt for np.sqrt."""
    parts = word.split(".")
    while len(parts) > 1 and parts[0] in _MODULES:
        del parts[0]
    return ".".join(parts)


def function_named(word: str) -> str | None:
    word = without_module(word)
    return _BY_CASE.get(word) or _SPELLINGS.get(word.lower())


def advice_on_function(word: str) -> str | None:
    """A name that means something elsewhere is explained, and only a slip gets the nearest name."""
    word = without_module(word).lower()
    if word in _ADVICE:
        return _ADVICE[word]
    match = nearest(word, _SPELLINGS)
    return match and f"Did you mean {match}?"
