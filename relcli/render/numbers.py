"""How numbers are shown."""

import math

from relcli.render.document import Number

ABSENT = "-"


def scientific(value: float, digits: int) -> str:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def figure(value: float | None, digits: int = 4) -> Number:
    """Significant digits with trailing zeros, as in a printed table: 22.00, 5.200, 49610."""
    if value is None or math.isnan(value):
        return Number(None, ABSENT)
    if math.isinf(value) or value == 0:
        return Number(value, "0" if value == 0 else "∞" if value > 0 else "-∞")
    exponent = int(f"{value:.{digits - 1}e}".split("e")[1])
    if -3 <= exponent < max(6, digits):
        return Number(value, f"{value:.{max(digits - 1 - exponent, 0)}f}")
    return Number(value, scientific(value, digits))


def given(value: float) -> Number:
    """A number that the user chose, without trailing zeros."""
    mantissa, marker, exponent = f"{value + 0.0:.7g}".partition("e")
    return Number(value, f"{mantissa}e{int(exponent)}" if marker else mantissa)


def fixed(value: float | None, decimals: int = 3) -> Number:
    if value is None or not abs(value) < 1e5:
        return figure(value)
    return Number(value, f"{round(value, decimals) + 0.0:.{decimals}f}")


def count(value: int) -> Number:
    return Number(value, f"{value:,}")


def percent(share: float | None) -> Number:
    return Number(share, ABSENT if share is None or math.isnan(share) else f"{100 * share:.1f} %")


def precision(cov: float | None) -> Number:
    """A coefficient of variation, which is never shown as 0."""
    return Number(cov, f"{100 * cov:.1g} %") if cov and 1e-6 <= cov < 0.00095 else percent(cov)


def probability(value: float | None, digits: int = 4) -> Number:
    """Near 1, as many digits as it takes to show the distance from 1."""
    if value is not None and 0.99 < value < 1:
        decimals = digits - 2 - math.floor(math.log10(1 - value))
        return Number(value, f"{value:.{min(max(decimals, digits), 16)}f}")
    return Number(value, "1") if value == 1 else figure(value, digits)


def interval(ends: tuple[float, float]) -> Number:
    return Number(None, f"{probability(ends[0]).text} to {probability(ends[1]).text}")


def digits_to_resolve(value: float, spread: float) -> int:
    """Four digits, or more where a value is so large beside its spread that four would hide its changes."""
    if not (0 < spread < math.inf and 100 * spread < abs(value) < math.inf):
        return 4
    return min(3 + int(math.log10(abs(value)) - math.log10(spread)), 15)
