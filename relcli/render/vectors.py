"""A vector summed up, for one row of a table or one bar of a figure."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from relcli.formula.elements import by_vector, vector_of
from relcli.render.document import Number


def label_of(elements: Sequence[str]) -> str:
    """R[1..40], or with gaps among them R[38 of 1..40]."""
    if len(elements) == 1:
        return elements[0]
    numbers = [int(name.rpartition("[")[2][:-1]) for name in elements]
    some = "" if max(numbers) - min(numbers) < len(numbers) else f"{len(numbers)} of "
    return f"{vector_of(elements[0])}[{some}{min(numbers)}..{max(numbers)}]"


def span(values: Iterable[float | None], show: Callable[[float], Number]) -> Number:
    """From the least to the greatest, or one number if those look the same."""
    known = [value for value in values if value is not None and value == value]
    low, high = show(min(known, default=float("nan"))), show(max(known, default=float("nan")))
    return low if low.text == high.text else Number(None, f"{low.text} to {high.text}")


def summed(shares: Mapping[str, float]) -> dict[str, float]:
    return {label_of(names): sum(shares[name] for name in names) for names in by_vector(shares).values()}


def largest(values: Mapping[str, float]) -> dict[str, float]:
    """Of each vector, the value that is furthest from 0."""
    return {label_of(names): max((values[name] for name in names), key=abs) for names in by_vector(values).values()}
