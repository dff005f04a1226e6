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
from relcli.sampling.compiled.statements import TILE, Lacking, TapeWriter, cell, expression, indented, loop
from relcli.sampling.compiled.tracing import trace
from relcli.sampling.sampler import direct_formula

MOST_OPERATIONS = 5000
_HALF = TILE // 2
_OWN = f"w[v * {TILE} + i]"
_CORRELATED, _NORMAL, _UNIFORM = range(3)


class Program(NamedTuple):
    source: str
    parameters: Array  # the first is subtracted from g before it is summed
    variables: list[int]  # in the order of their rows
    rows: int  # the last four hold the sums


class _Variable(NamedTuple):
    draw: int
    code: tuple[str, ...]  # turns the draw in its row into its value, with its numbers as c0, c1, …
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
    header = ["def kernel(keys, p, w, start, count, out):", f"    for done in range(0, count, {TILE}):"]
    source = "\n".join([*header, *indented(indented(body))])
    return Program(source, np.array(parameters), [variable.place for variable in variables], writer.rows_used + 4)


def _draws(normals: int, count: int) -> list[str]:
    """As in streams.py: the even samples fill the first half of a row, and the odd ones the second."""
    state = "key = keys[v]"
    pair = ["first = uniform(key, start + done + 2 * i)", "second = uniform(key, start + done + 2 * i + 1)"]
    even, odd = _OWN, f"w[v * {TILE} + {_HALF} + i]"
    radii = [*pair, f"{even} = -2.0 * plain_log(first)", f"{odd} = (second - 0.5) * math.pi"]
    angles = [
        f"radius = math.sqrt({even})",
        f"half = {odd}",
        "sine = half * sine_series(half * half)",
        "cosine = cosine_series(half * half)",
        f"{even} = radius * ((cosine - sine) * (cosine + sine))",
        f"{odd} = radius * (2.0 * sine * cosine)",
    ]
    lines = (
        [f"for v in range({normals}):", *indented([state, *loop(radii, _HALF), *loop(angles, _HALF)])]
        if normals
        else []
    )
    if count > normals:
        lines += [
            f"for v in range({normals}, {count}):",
            *indented([state, *loop([*pair, f"{even} = first", f"{odd} = second"], _HALF)]),
        ]
    return lines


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


def _traced(tape: Tape) -> tuple[tuple[str, ...], list[float]]:
    names: list[str] = []
    numbers: list[float] = []
    code = []
    for index, node in enumerate(tape.nodes):
        names.append(f"c{len(numbers)}" if node.operation == CONSTANT else f"x{index}")
        if node.operation == CONSTANT:
            numbers.append(node.value)
        else:
            code.append(
                f"x{index} = "
                + (expression(node.operation, [names[a] for a in node.arguments]) if node.arguments else _OWN)
            )
    return (*code, f"{_OWN} = {names[-1]}"), numbers


_LOOK_UP = (f"{_OWN} = look_up(p, c0, c1, c2, c3, {_OWN})",)


def _transform(code: tuple[str, ...], first: int, count: int, numbers: int) -> list[str]:
    start = f"{first} + member * {numbers + 1}"
    arguments = [f"v = np.int64(p[{start}]) & 65535", *(f"c{k} = p[{start} + {k + 1}]" for k in range(numbers))]
    return [f"for member in range({count}):", *indented([*arguments, *loop(list(code))])]


def _count(result: int, sums: int) -> list[str]:
    """Each place in the tile has sums of its own, so that no addition need be reordered."""
    sample = f"done + 2 * (i & {_HALF - 1}) + (i >> {_HALF.bit_length() - 1})"
    body = [
        f"g = {cell(result)}",
        f"wanted = {sample} < count",
        "gap = g - centre if wanted & (g == g) else 0.0",
        f"{cell(sums)} += 1.0 if wanted & (g < 0.0) else 0.0",
        f"{cell(sums + 1)} += 1.0 if wanted & (g != g) else 0.0",
        f"{cell(sums + 2)} += gap",
        f"{cell(sums + 3)} += gap * gap",
    ]
    return ["centre = p[0]", *loop(body), "if out.size:", *indented(loop([f"out[{sample}] = {cell(result)}"]))]
