"""The keys of a problem file, each declared once with its synonyms and meaning."""

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

_WITHOUT_MARKS = str.maketrans("", "", "._-‐‑–")


class Key(NamedTuple):
    name: str
    meaning: str
    synonyms: tuple[str, ...] = ()


def fold(word: str) -> str:
    """A key without its letter case, spaces, hyphens, underscores and full stops."""
    return "".join(unicodedata.normalize("NFKC", word).casefold().split()).translate(_WITHOUT_MARKS)


def spellings(keys: Iterable[Key]) -> dict[str, str]:
    return {fold(word): key.name for key in keys for word in (key.name, *key.synonyms)}


FORMAT_VERSION = 1

TITLE_BLOCK = ("project", "author", "checker", "revision")
PROBLEM = (
    Key("format", "The version of the file format."),
    Key("name", "The problem's name. The file's name unless given.", ("title",)),
    Key("description", "What the problem is about."),
    *(Key(name, "For a report's title block.") for name in TITLE_BLOCK),
    Key("variables", "The random variables, by name.", ("random_variables",)),
    Key("constants", "Named numbers, which may be formulas of other constants."),
    Key("define", "Named intermediate quantities, in any order.", ("definitions",)),
    Key("tables", "Functions of one or two arguments, each given by a table."),
    Key("units", "convert makes every unit count: quantities are converted, and dimensions are checked."),
    Key("time", "The steps of a life. Failure is g < 0 at any of them."),
    Key("observations", "What has been measured, or seen to hold. pf is conditional on all of it."),
    Key("correlations", "Pairs [A, B, coefficient], or a matrix with its order.", ("correlation",)),
    Key("correlation_type", "What the coefficients are: pearson (the default), spearman or normal."),
    Key("copulas", "A list of copulas, each with its variables, family and tau or theta.", ("copula",)),
    Key("limit_state", "The formula for g. Failure is g < 0.", ("limit_state_function", "performance_function")),
    Key("capacity", "With demand: g = capacity - demand."),
    Key("demand", "With capacity: g = capacity - demand."),
    Key("limit_states", "With system: the g of each component, by name."),
    Key("system", "series, parallel, or a failure logic with and, or, not and at_least(k, a, b, ...)."),
    Key("model", "A command or a Python function whose outputs are names in the limit state."),
    Key("sigma_bounds", "How many stds from their means the nominal capacity and demand lie."),
)

VARIABLE = (
    Key("distribution", "The family.", ("dist", "distr", "type")),
    Key("unit", "A label for the tables, unless the file says units: convert.", ("units",)),
    Key("description", "What the variable is.", ("desc",)),
    Key("fractile", "In place of the mean: {p: 0.05, value: 355}.", ("quantile",)),
    Key("args", "The arguments of a SciPy distribution."),
    Key("truncate", "[low, high], with null for an open end. The parameters describe the parent.", ("truncation",)),
    Key("max_of", "The variable is the largest of this many draws."),
    Key("min_of", "The variable is the smallest of this many draws."),
    Key("events", "The variable is the largest of a Poisson number of draws, which has this mean."),
    Key("shift", "The lower bound of a family that starts at 0. A given mean includes it."),
    Key("characteristic", "The probability below the characteristic value, for partial factors."),
    Key("data", "In place of parameters: the values that they are fitted to, or the file that holds those."),
    Key("uncertainty", "With data: false takes the fitted parameters as true."),
    Key("size", "The variable is a vector of this many elements."),
    Key("correlation", "That of each pair of a vector's elements."),
    Key("at", "The variable is a random field at these points: a vector, or [x, z] in a plane."),
    Key("autocorrelation", "A field's model and scale_of_fluctuation. With at: t, the variable is a process."),
    Key("renewed", "With time: the interval at which the variable takes a new, independent value; or never."),
)
LAYOUT = ("size", "correlation", "at", "autocorrelation", "renewed")
TIME = (
    Key("end", "The last value of t."),
    Key("step", "The first value of t, and the distance between them. 1 unless given."),
    Key("unit", "The unit of t."),
    Key("name", "Another name for t."),
    Key("survived", "The time up to which the structure is known not to have failed."),
)
OBSERVATION = (
    Key("holds", "An inequality that was seen to hold, such as R > 75."),
    Key("measured", "In place of holds: the formula of what was measured."),
    Key("value", "The reading, or a list of them.", ("values",)),
    Key("std", "The standard deviation of a reading's normal error."),
    Key("at", "The time of the observation."),
    Key("unit", "With units: convert, that of the readings."),
)
AUTOCORRELATION = (
    Key("model", "How the correlation falls with distance.", ("type",)),
    Key("scale_of_fluctuation", "The area under that curve. In a plane, one for each direction."),
)
AUTOCORRELATIONS = (
    Key("exponential", "exp(-2τ/θ)", ("markov", "single_exponential")),
    Key("gaussian", "exp(-π τ²/θ²)", ("squared_exponential",)),
    Key("matern32", "(1 + 4τ/θ) exp(-4τ/θ)", ("matérn32", "second_order_markov")),
    Key("spherical", "1 - 1.5 r + 0.5 r³ up to r = 1, with r = 0.75 τ/θ"),
)
DEFINITION = (
    Key("formula", "The formula, where the definition has other keys too."),
    Key("solves", "In place of formula: an equation in the name that is defined.", ("solve",)),
    Key("between", "[low, high]: the range that holds the equation's root.", ("bracket",)),
    Key("unit", "The unit of its value."),
    Key("holds_in", "For an empirical formula, the unit in which it takes each name, such as {fck: MPa}."),
)
TABLE = (
    Key("x", "The values of the argument, or of the first of two."),
    Key("y", "The table's values or, with z, those of the second argument."),
    Key("z", "The values of a table of two arguments: a row for each x. With file, a column, or grid."),
    Key("file", "A CSV file. x, y and z then give its columns, by name or by number from 1."),
    Key("outside", "Beyond its ends the value is undefined, unless this is hold or extend."),
    Key("units", "With units: convert, the unit of each of x, y and z."),
)
OUTSIDE = ("undefined", "hold", "extend")

PARAMETERS = (
    Key("mean", "The mean.", ("average", "avg", "mean_value", "expected_value", "expectation")),
    Key("std", "The standard deviation.", ("sd", "stdev", "std_dev", "stdv", "standard_deviation", "deviation")),
    Key("cov", "The coefficient of variation: std = cov × |mean|.", ("cv", "coefficient_of_variation", "variation")),
    Key("median", "The median."),
    Key("mu_log", "The mean of the logarithm.", ("meanlog", "log_mean", "mu_ln")),
    Key("sigma_log", "The standard deviation of the logarithm.", ("sdlog", "log_std", "sigma_ln")),
    Key("loc", "The location.", ("location",)),
    Key("scale", "The scale."),
    Key("rate", "The inverse of the scale."),
    Key("shape", "The shape."),
    Key("shape_a", "The first shape.", ("shape1",)),
    Key("shape_b", "The second shape.", ("shape2",)),
    Key("lower", "The lower bound.", ("min", "minimum", "low", "lower_bound")),
    Key("upper", "The upper bound.", ("max", "maximum", "high", "upper_bound")),
    Key("mode", "The most likely value.", ("peak", "most_likely")),
    Key("skew", "The coefficient of skewness.", ("skewness",)),
    Key("mean_log10", "The mean of the base-10 logarithm."),
    Key("std_log10", "The standard deviation of the base-10 logarithm."),
    Key("df", "The degrees of freedom.", ("dof", "degrees_of_freedom")),
    Key("parts", "The distributions of a mixture, each with a weight.", ("components",)),
    Key("p", "The probability of a 1, or of a success in one trial.", ("probability", "prob")),
    Key("n", "The number of trials.", ("trials",)),
    Key("values", "The values of a discrete or tabulated variable."),
    Key("probabilities", "The probability of each value. They add up to 1.", ("probs",)),
    Key("value", "The value of a constant."),
)

# Textbooks give these letters different meanings from family to family, so they count only where all agree.
_LETTERS = {
    "normal": {"mean": "mu μ", "std": "sigma σ"},
    "lognormal": {"mu_log": "lambda λ", "sigma_log": "zeta ζ", "shift": "gamma γ"},
    "exponential": {"rate": "lambda λ", "shift": "gamma γ"},
    "gamma": {"shape": "k", "scale": "theta θ", "rate": "lambda λ", "shift": "gamma γ"},
    "rayleigh": {"shift": "gamma γ"},
    "weibull": {"shape": "k", "scale": "eta η", "shift": "epsilon ε"},
    "gumbel": {"loc": "mode"},
    "gumbel_min": {"loc": "mode"},
    "gev": {"shape": "xi ξ"},
    "gpd": {"shape": "xi ξ", "loc": "u threshold"},
    "student_t": {"df": "nu ν"},
    "poisson": {"mean": "lambda λ mu μ rate"},
    "uniform": {"lower": "a", "upper": "b"},
    "beta": {"shape_a": "alpha α shape", "shape_b": "beta β"},
}
LETTERS = {
    family: {letter: key for key, letters in by_key.items() for letter in letters.split()}
    for family, by_key in _LETTERS.items()
}
LETTERS_IN_DISPUTE = ("mu", "sigma", "μ", "σ", "zeta", "lambda")

MODEL = (
    Key("command", "The program and its arguments, as a list. No shell runs it."),
    Key("python", "In place of command: file.py:function."),
    Key("outputs", "For a command, where to read each output. For a function, their names."),
    Key("templates", "Files to write for each evaluation, each from a template in which {{ E }} is the value of E."),
    Key("files", "Other files that the model reads."),
    Key("timeout", "The seconds after which an evaluation is ended, and counts as failed."),
    Key("vectorized", "Whether the function takes and returns arrays.", ("vectorised",)),
)
OUTPUT = (
    Key("file", "The file that holds it. Standard output unless given."),
    Key("pattern", "A regular expression with one group, around the number. The last match counts.", ("regex",)),
    Key("size", "The output is a vector of this many numbers: for a command, the last so many matches."),
    Key("unit", "The unit in which the model gives it."),
)
WEIGHT = Key("weight", "The probability of this part of a mixture. They add up to 1.")
TABULATED = (
    Key("values", "The values, in order.", ("value",)),
    Key("cdf", "The probability of each value or less.", ("pf",)),
    Key("beta", "In place of cdf: the β of a fragility curve at each value.", ("β", "betas")),
    Key("exceedance", "In place of cdf: the probability of a higher value.", ("exceedance_probability",)),
    Key("return_period", "In place of cdf: 1/exceedance.", ("return_periods",)),
    Key("interpolation", "What is linear in the values: normal for Φ⁻¹(cdf), log for ln(exceedance), or linear."),
    Key("file", "A CSV file. The other keys then give its columns, by name or by number from 1."),
)
DATA = (
    Key("values", "The values, as a list."),
    Key("file", "In place of values: a text file or a workbook."),
    Key("column", "The column of the values, by name or by number from 1."),
    Key("by", "mle, lmoments or moments."),
    Key("maxima", "year fits the yearly maxima."),
    Key("time", "The column of the dates or times."),
    Key("year_starts", "The month in which a year starts."),
    Key("threshold", "The peaks above this are fitted. With time, the variable is their yearly maximum."),
    Key("decluster", "Peaks that are within so many days count as one."),
    Key("censored", "COLUMN=VALUE marks the rows that are run-outs."),
    Key("count", "The column that says how many each row stands for."),
    Key("missing", "A value that means missing, or a list of them."),
    Key("sheet", "The sheet of a workbook."),
)
FRACTILE = (Key("p", "The probability of a lower value.", ("probability",)), Key("value", "The value."))
MATRIX = (Key("order", "The variables, in the order of the rows."), Key("matrix", "The rows."))
SIGMA_BOUNDS = (Key("capacity", "Stds below the mean capacity."), Key("demand", "Stds above the mean demand."))
COPULA = (
    Key("variables", "Two or more, in the order in which each is conditioned on those before."),
    Key("family", "The kind of copula.", ("type",)),
    Key("tau", "Kendall's rank correlation of each pair.", ("τ", "kendall", "kendall_tau")),
    Key("theta", "In place of tau: the family's own parameter.", ("θ",)),
    Key("df", "The degrees of freedom of student.", ("nu", "ν", "dof")),
    Key("rotation", "90 turns the first variable upside down, 270 the second, and 180 all."),
)
COPULA_FAMILIES = (
    Key("gaussian", "Extremes come apart.", ("normal", "gauss")),
    Key("student", "Extremes come together, at both ends.", ("t", "student_t")),
    Key("clayton", "Low values come together."),
    Key("gumbel", "High values come together.", ("gumbel_hougaard",)),
    Key("frank", "The dependence is mostly in the middle."),
)
CORRELATION_TYPES = (
    Key("pearson", "Of the variables themselves.", ("linear",)),
    Key("spearman", "Of their ranks.", ("rank",)),
    Key("normal", "Of their images in normal space.", ("normal_space",)),
)

# Words that are no key, and what to write in their place.
ADVICE = {
    **dict.fromkeys(("variance", "var", "std^2", "std2"), "Give std, the square root of the variance."),
    "percentile": "Write fractile: {p: 0.05, value: 355}.",
    "correlationlength": "Books define it in several ways. Give scale_of_fluctuation: for exp(-τ/L) that is 2 L.",
    "date": "A report carries the day on which it is made. Other text goes under revision or description.",
    "g": "The formula for g goes under limit_state.",
} | dict.fromkeys(
    LETTERS_IN_DISPUTE,
    "Books use this letter in several senses. Write mean and std for the variable itself, mu_log and sigma_log for its "
    "logarithm, or rate or scale.",
)
