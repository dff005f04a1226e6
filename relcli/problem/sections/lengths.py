"""How many elements a variable has, and where those of a field lie."""

from relcli.errors import plural
from relcli.formula.parser import Formula
from relcli.formula.vectors import nearly_whole
from relcli.problem.draft import Value, VariableDraft
from relcli.problem.limits import MAX_SIZE
from relcli.problem.scope import Scope
from relcli.problem.source import Refusal


def size_of(value: Value, scope: Scope) -> int:
    number = scope.number(value)
    if (size := nearly_whole(number)) is None or not 1 <= size <= MAX_SIZE:
        raise Refusal(f"size must be a whole number from 1 to {MAX_SIZE:,}, and is {number:.6g}.", value.line)
    return size


def points_of(stated: VariableDraft, scope: Scope) -> list[list[float]]:
    """The values of each coordinate."""
    coordinates = [scope.numbers(value) for key, value in stated.layout.items() if key.startswith("at")]
    if all(len(values) == 1 for values in coordinates):  # a list of numbers
        return [[values[0] for values in coordinates]]
    if len(coordinates) == 2 and len(coordinates[0]) != len(coordinates[1]):
        lengths = f"{len(coordinates[0]):,} and {len(coordinates[1]):,}"
        fix = "Give both coordinates of every point."
        raise Refusal(f"the lengths do not match: the two vectors in at have {lengths} elements. {fix}", stated.line)
    return coordinates


def length_of(stated: VariableDraft, scope: Scope) -> int | None:
    """None for one number."""
    lengths = {"size": size_of(stated.layout["size"], scope)} if "size" in stated.layout else {}
    if stated.autocorrelation:
        lengths["at"] = len(points_of(stated, scope)[0])
    for key, value in stated.values.items():
        if isinstance(value.content, Formula) and isinstance(term := scope.term(value), tuple):
            lengths[key] = len(term)
    if len(set(lengths.values())) > 1:
        first, *others = lengths.items()
        second = next(other for other in others if other[1] != first[1])
        told = (
            f"size is {n:,}" if key == "size" else f"{key} has {plural(n, 'element')}" for key, n in (first, second)
        )
        raise Refusal(f"the lengths do not match: {', and '.join(told)}. Give them the same length.", stated.line)
    length = next(iter(lengths.values()), None)
    if length is None and "correlation" in stated.layout:
        fix = "Give it a size, or list pairs under correlations at the top level."
        raise Refusal(f"correlation is that of a vector's elements, and this is one number. {fix}", stated.line)
    if length is not None and length > MAX_SIZE:
        raise Refusal(f"it has {length:,} elements, and the limit is {MAX_SIZE:,}.", stated.line)
    return length
