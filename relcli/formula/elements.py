"""The names of a vector's elements: R[1], R[2], and so on."""

from collections.abc import Iterable


def element_names(vector: str, length: int) -> list[str]:
    return [f"{vector}[{number}]" for number in range(1, length + 1)]


def vector_of(name: str) -> str:
    """R for R[1], and any other name as it is."""
    return name.partition("[")[0] if name.endswith("]") else name


def by_vector(names: Iterable[str]) -> dict[str, list[str]]:
    """Each vector with its elements, and each other name with itself."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(vector_of(name), []).append(name)
    return groups
