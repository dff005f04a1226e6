"""Writes the kernel for a model: one loop that draws, correlates, transforms, evaluates and counts.

It works a tile of samples at a time, which stays in the processor's first cache. Variables of one kind share their
code, so a hundred compile as fast as one. Every number is an argument, so models of one shape share a kernel.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from relcli.model.arrays import Array
from relcli.model.distributions import table
from relcli.model.distributions.gaussian import Gaussian
from relcli.model.distributions.modifiers import unshifted
from relcli.model.expression.tape import CONSTANT, Tape
from relcli.model.model import Model
from relcli.sampling.compiled.statements import SLOW, TILE, Lacking, TapeWriter, cell, expression, indented, loop
from relcli.sampling.compiled.tracing import trace
from relcli.sampling.sampler import direct_formula

MOST_OPERATIONS = 5000
_HALF = TILE // 2
_OWN = f"w[v * {TILE} + i]"
_CORRELATED, _NORMAL, _UNIFORM = range(3)

Code = tuple[tuple[str, ...], ...]  # the body of each loop


class Program(NamedTuple):
    source: str
    parameters: Array  # the first is subtracted from g before it is summed
    variables: list[int]  # in the order of their rows
    rows: int  # the last four hold the sums


class _Variable(NamedTuple):
    draw: int
    code: Code  # turns the draw in its row into its value, with its numbers as c0, c1, …
    numbers: list[float]
    place: int


def write_program(model: Model) -> Program:
    tape = model.limit_state.tape
    if len(tape.nodes) > MOST_OPERATIONS:
        raise Lacking(f"g has more than {MOST_OPERATIONS:,} operations")
    parameters = [0.0]

    def parameter(*values: float) -> int:
        parameters.extend(values)
        return len(parameters) - len(values)

    correlated = model.correlation.members.tolist()
    tables: dict[int, int] = {}
    variables = []
    for index in sorted(tape.inputs | set(correlated)):
        distribution = model.distributions[index]
        draw = _CORRELATED if index in correlated else _NORMAL
        if draw == _NORMAL and (formula := direct_formula(distribution)):
            variables.append(_Variable(_UNIFORM, *_traced(trace(formula)), index))
        elif isinstance(unshifted(distribution), Gaussian):
            variables.append(_Variable(draw, *_traced(trace(distribution.from_u)), index))
        elif found := table.table_of(distribution):
            if id(found) not in tables:
                tables[id(found)] = parameter(*found.coefficients.T.ravel().tolist())
            variables.append(
                _Variable(draw, _LOOK_UP, [tables[id(found)], found.density, found.lower, found.upper], index)
            )
        else:
            raise Lacking(f"no table of {model.names[index]}'s distribution is accurate enough")
    # Correlated variables keep the order of their matrix; the others are grouped by kind.
    variables.sort(key=lambda variable: (variable.draw, variable.code if variable.draw != _CORRELATED else ()))
    row = {variable.place: number for number, variable in enumerate(variables)}
    normals = sum(variable.draw != _UNIFORM for variable in variables)
    body = _draws(normals, len(variables))
    if correlated:
        body += _correlate(len(correlated), parameter(*model.correlation.factor.ravel().tolist()))
    for code, group in groupby(
        sorted(variables, key=lambda variable: variable.code), key=lambda variable: variable.code
    ):
        members = list(group)
        first = parameter(*(number for member in members for number in (row[member.place], *member.numbers)))
        body += _transform(code, first, len(members), len(members[0].numbers))
    writer = TapeWriter(tape, [row.get(index, 0) for index in range(len(model.variables))], len(variables), parameter)
    body += writer.lines()
    body += _count(writer.result_row, writer.rows_used)
    body += ["if keep:", *indented(loop([f"out[np.uint64(tile * {TILE} + i)] = {cell(writer.result_row)}"]))]
    header = ["def kernel(keys, p, w, start, tiles, keep, out):", "    for tile in range(tiles):"]
    source = "\n".join([*header, *indented(indented(body))])
    return Program(source, np.array(parameters), [variable.place for variable in variables], writer.rows_used + 4)


def _draws(normals: int, count: int) -> list[str]:
    """As in streams.py: the even samples fill the first half of a row, and the odd ones the second."""
    state = "key = keys[v]"
    pair = [
        f"sample = start + tile * {TILE} + 2 * i",
        "first = uniform(key, sample)",
        "second = uniform(key, sample + 1)",
    ]
    even, odd = _OWN, f"w[v * {TILE} + {_HALF} + i]"
    draws = loop([*pair, f"{even} = first", f"{odd} = second"], _HALF)
    radii = [f"{even} = -2.0 * plain_log({even})"]
    angles = [
        f"radius = math.sqrt({even})",
        f"half = ({odd} - 0.5) * math.pi",
        "sine = half * sine_series(half * half)",
        "cosine = cosine_series(half * half)",
        f"{even} = radius * ((cosine - sine) * (cosine + sine))",
        f"{odd} = radius * (2.0 * sine * cosine)",
    ]
    lines = [f"for v in range({count}):", *indented([state, *draws])]
    return (
        [*lines, f"for v in range({normals}):", *indented(loop(radii, _HALF) + loop(angles, _HALF))]
        if normals
        else lines
    )


def _correlate(count: int, factor: int) -> list[str]:
    """z = L u in place, from the last row up."""
    own = [f"weight = p[{factor} + v * {count + 1}]", *loop([f"{_OWN} *= weight"])]
    other = [
        f"weight = p[{factor} + v * {count} + k]",
        "if weight != 0.0:",
        *indented(loop([f"{_OWN} += weight * w[k * {TILE} + i]"])),
    ]
    return [
        f"for step in range({count}):",
        *indented([f"v = {count - 1} - step", *own, "for k in range(v):", *indented(other)]),
    ]


def _traced(tape: Tape) -> tuple[Code, list[float]]:
    """A new loop starts after each slow function, so that the processor can overlap one sample with the next."""
    names: list[str] = []
    numbers: list[float] = []
    loops: list[list[str]] = [[]]
    for index, (operation, arguments, value) in enumerate(tape.nodes):
        names.append(f"c{len(numbers)}" if operation == CONSTANT else f"x{index}")
        if operation == CONSTANT:
            numbers.append(value)
            continue
        formula = expression(operation, [names[argument] for argument in arguments]) if arguments else _OWN
        # A draw is strictly between 0 and 1, so these logarithms meet no special case.
        loops[-1].append(f"x{index} = {'plain_' * (operation == 'log')}{formula}")
        needed = {a for node in tape.nodes[index + 1 :] for a in node.arguments if a <= index and names[a][0] == "x"}
        if operation in SLOW and needed == {index} and any(node.operation in SLOW for node in tape.nodes[index + 1 :]):
            loops[-1].append(f"{_OWN} = x{index}")
            names[index] = f"x{index}_again"
            loops.append([f"{names[index]} = {_OWN}"])
    loops[-1].append(f"{_OWN} = {names[-1]}")
    return tuple(map(tuple, loops)), numbers


_LOOK_UP = ((f"{_OWN} = look_up(p, c0, c1, c2, c3, {_OWN})",),)


def _transform(code: Code, first: int, count: int, numbers: int) -> list[str]:
    start = f"{first} + member * {numbers + 1}"
    # The mask shows the compiler that the row is not negative, so it need not allow for counting from the end.
    arguments = [f"v = np.int64(p[{start}]) & 65535", *(f"c{k} = p[{start} + {k + 1}]" for k in range(numbers))]
    return [
        f"for member in range({count}):",
        *indented([*arguments, *(line for body in code for line in loop(list(body)))]),
    ]


def _count(result: int, sums: int) -> list[str]:
    """Each place in the tile has sums of its own, so that no addition need be reordered."""
    body = [
        f"g = {cell(result)}",
        "gap = g - centre if g == g else 0.0",
        f"{cell(sums)} += 1.0 if g < 0.0 else 0.0",
        f"{cell(sums + 1)} += 0.0 if g == g else 1.0",
        f"{cell(sums + 2)} += gap",
        f"{cell(sums + 3)} += gap * gap",
    ]
    return ["centre = p[0]", *loop(body)]
