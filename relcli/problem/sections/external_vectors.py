"""Gives an external model an input or an output for each element of a vector."""

from collections.abc import Collection, Iterator, Mapping

from relcli.formula.elements import element_names, vector_of
from relcli.model.external import Command, Slot, Solver, Template
from relcli.problem.source import Refusal


def with_elements(solver: Solver, lengths: Mapping[str, int], guessed: Collection[str], line: int) -> Solver:
    """The lengths of the outputs that are `guessed` are not stated in the file."""
    call = solver.call
    inputs, outputs = (
        tuple(each for name in names for each in _elements(name, lengths)) for names in (solver.inputs, solver.outputs)
    )
    if not isinstance(call, Command):
        return solver._replace(inputs=inputs, outputs=outputs)
    call = Command(
        tuple(word for argument in call.arguments for word in _words(argument, lengths)),
        {name: _written_out(template, lengths) for name, template in call.templates.items()},
        {name: own._replace(size=lengths.get(name), is_guessed=name in guessed) for name, own in call.outputs.items()},
    )
    used = {slot.name for slot in call.slots}
    for name in sorted(used.difference(inputs)):
        vector = vector_of(name)
        counted = f"The elements are counted from {vector}[1] to {vector}[{lengths.get(vector)}]."
        why = counted if vector in lengths else f"{vector} is one number, so write {{{{ {vector} }}}}."
        raise Refusal(f"there is no {name} to fill in. {why}", line)
    return solver._replace(call=call, inputs=tuple(name for name in inputs if name in used), outputs=outputs)


def _elements(name: str, lengths: Mapping[str, int]) -> list[str]:
    return element_names(name, lengths[name]) if name in lengths else [name]


def _written_out(template: Template, lengths: Mapping[str, int]) -> Template:
    """A space stands between the elements of a whole vector."""

    def parts(part: bytes | Slot) -> Iterator[bytes | Slot]:
        if not isinstance(part, Slot):
            yield part
            return
        for index, name in enumerate(_elements(part.name, lengths)):
            yield from [b" "] if index else []
            yield Slot(name, part.format)

    return tuple(each for part in template for each in parts(part))


def _words(argument: Template, lengths: Mapping[str, int]) -> list[Template]:
    """An argument that is just a vector becomes one for each element."""
    match [part for part in argument if part]:
        case [Slot(name, spec)] if name in lengths:
            return [(Slot(each, spec),) for each in _elements(name, lengths)]
    return [_written_out(argument, lengths)]
