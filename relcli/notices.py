"""Every warning that a result can carry, and what each means for the answer."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple, Self


class Weight(NamedTuple):
    casts_doubt: bool  # the answer is shown with a mark
    obstacle: str = ""  # why no requirement is met with this warning
    until_sampled: bool = False  # it faults an approximation, so sampling that is trusted overrules it


REMARK, DOUBT = Weight(casts_doubt=False), Weight(casts_doubt=True)


def _obstacle(why: str) -> Weight:
    return Weight(casts_doubt=True, obstacle=why)


def _unless_sampled(why: str) -> Weight:
    return Weight(casts_doubt=True, obstacle=why, until_sampled=True)


class Code(StrEnum):
    weight: Weight

    def __new__(cls, text: str, weight: Weight = DOUBT) -> Self:
        code = str.__new__(cls, text)
        code._value_, code.weight = text, weight
        return code

    def __repr__(self) -> str:
        return repr(self.value)

    # Of an approximation
    FORM_INACCURATE = "form-inaccurate", _unless_sampled("its check disagrees")
    CHECK_UNDECIDED = "check-undecided", _unless_sampled("its check is undecided")
    NOT_CHECKED = "not-checked", REMARK
    MULTIPLE_DESIGN_POINTS = "multiple-design-points", _unless_sampled("there are other design points")
    NEARER_FAILURE = "nearer-failure", _unless_sampled("failure begins nearer than that")
    FIXED_COMPONENT = "fixed-component", _unless_sampled("a component has no design point")
    KINK_AT_MEANS = "kink-at-means", DOUBT
    UNCHECKED_VERDICT = "unchecked-verdict", DOUBT
    NOT_UNIQUE = "not-unique", DOUBT
    FALLS_SHORT = "falls-short", DOUBT
    # Of sampling
    NO_FAILURES = "no-failures", DOUBT
    FEW_FAILURES = "few-failures", DOUBT
    REGIONS_MISSED = "regions-missed", _obstacle("the samples have missed a failure region")
    METHODS_DISAGREE = "methods-disagree", _obstacle("two methods disagree")
    UNDEFINED_SAMPLES = "undefined-samples", DOUBT
    PARAMETER_OUT_OF_RANGE = "parameter-out-of-range", DOUBT
    OUTSIDE_TABLE = "outside-table", DOUBT
    NO_ROOT = "no-root", DOUBT
    BUDGET_REACHED = "budget-reached", DOUBT
    UNSETTLED = "unsettled", _obstacle("the run has not settled")
    INTERRUPTED = "interrupted", DOUBT
    HEAVY_TAIL = "heavy-tail", DOUBT
    ENGINE_FALLBACK = "engine-fallback", REMARK
    # Of an external model
    FAILED_EVALUATIONS = "failed-evaluations", _unless_sampled("the model failed at some points")
    ZERO_DERIVATIVE = "zero-derivative", _unless_sampled("the model did not respond to a variable")
    THIN_SEARCH = "thin-search", _obstacle("the model has too many variables to be searched for other ways to fail")
    ROUGH_DERIVATIVE = "rough-derivative", _obstacle("the model's derivatives cannot be trusted")
    COARSE_FORMAT = "coarse-format", _obstacle("the model does not get its inputs to enough digits")
    DOUBTFUL_JOURNAL = "doubtful-journal", _obstacle("the journal may hold wrong evaluations")
    # Of data, and of a fit to them
    MISSING_CODE = "missing-code", _obstacle("the data may hold a code for missing values")
    DROPPED_ROWS = "dropped-rows", REMARK
    UNUSED_COLUMN = "unused-column", DOUBT
    POOR_FIT = "poor-fit", DOUBT
    REJECTED_FIT = "rejected-fit", _obstacle("the data speak strongly against a fitted distribution")
    DATA_UNIT = "data-unit", _obstacle("the data are in another unit than their variable")
    FITTED_MOMENTS = "fitted-moments", DOUBT
    TREND = "trend", DOUBT
    BEYOND_RECORD = "beyond-record", DOUBT
    TAILS_DISAGREE = "tails-disagree", DOUBT
    SHORT_RECORD = "short-record", DOUBT
    NO_MAXIMUM = "no-maximum", DOUBT
    # Of the file
    SURPRISING_OBSERVATIONS = "surprising-observations", _obstacle("the model does not expect what was observed")
    COARSE_STEPS = "coarse-steps", _obstacle("the steps are too long for a process")
    NOT_RENEWED = "not-renewed", _obstacle("a yearly maximum is not renewed")
    FUTURE_OBSERVATION = "future-observation", DOUBT  # the verdict tries the steps before it without it
    NEVER_NEGATIVE = "never-negative", _obstacle("this g may never be negative, whatever the design")
    POLE = "pole", _obstacle("g has a pole, beyond which its sign is wrong")
    AMBIGUOUS_INPUT = "ambiguous-input", _obstacle("the file can be read in two ways")
    LOST_DEPENDENCE = "lost-dependence", _obstacle("a held variable's dependence on others is dropped")
    DOUBTFUL_TABLE = "doubtful-table", _obstacle("a table holds results that were in doubt")
    BEYOND_TABLE = "beyond-table", DOUBT  # pf is right for the curve as stated, as for a fitted family's tail
    SEVERAL_ROOTS = "several-roots", _obstacle("an equation has several roots between its ends")
    COARSE_FIELD = "coarse-field", DOUBT  # pf is right for the points as stated
    MIXED_UNITS = "mixed-units", _obstacle("terms with different units are added, and nothing converts them")
    FAILS_AT_MEANS = "fails-at-means", REMARK
    UNDEFINED_AT_MEANS = "undefined-at-means", DOUBT
    ANGLE_IN_DEGREES = "angle-in-degrees", DOUBT
    BUILT_IN_E = "built-in-e", DOUBT
    LARGE_COV = "large-cov", DOUBT
    FAR_TRUNCATION = "far-truncation", DOUBT
    CHARACTERISTIC_SIDE = "characteristic-side", DOUBT
    UNUSED_VARIABLE = "unused-variable", REMARK
    UNUSED_CONSTANT = "unused-constant", REMARK
    UNUSED_CORRELATION = "unused-correlation", REMARK
    UNUSED_LIMIT_STATE = "unused-limit-state", REMARK
    DOUBTFUL_ENCODING = "doubtful-encoding", DOUBT


class Notice(NamedTuple):
    """A warning that goes with a result."""

    code: Code
    message: str


def without(code: Code, notices: Iterable[Notice]) -> tuple[Notice, ...]:
    return tuple(notice for notice in notices if notice.code is not code)
