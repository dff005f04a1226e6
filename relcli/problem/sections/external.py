"""Reads `model`: a command or a Python function whose outputs are names in the limit state."""

import hashlib
import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

from relcli.errors import shorten, suggestion
from relcli.formula.elements import element_names, vector_of
from relcli.model.external import Command, File, Function, Output, Slot, Solver, Template
from relcli.problem import keys
from relcli.problem.draft import Draft
from relcli.problem.numbers import plain_number
from relcli.problem.sections import external_files
from relcli.problem.sections.external_files import Folder, Place
from relcli.problem.source import Refusal
from relcli.problem.yaml.reading import Entry, Reader, is_empty
from relcli.problem.yaml.tree import Entries, Items, Node, Scalar

_SHAPE = "{command: [solver, input.txt], templates: …, outputs: …} or {python: 'file.py:function', outputs: [name]}"
_OUTPUT = "{file: out.txt, pattern: 'tip = (\\S+)'}"
_RETURNED = "{size: 20, unit: mm}"
_SCRIPTS = (".py", ".sh", ".bash", ".m", ".jl", ".r", ".tcl", ".pl", ".awk", ".js", ".bat", ".ps1")
_ONLY_WITH = {"templates": "command", "vectorized": "python"}


def model_entries(reader: Reader, entry: Entry) -> dict[str, Entry]:
    entries = reader.filled(entry.node, _SHAPE, keys.spellings(keys.MODEL))
    if ("command" in entries) == ("python" in entries):
        raise Refusal(f"give either command or python, as in {_SHAPE}.", entry.line)
    if "outputs" not in entries:
        raise Refusal("outputs is missing: name what the model gives.", entry.line)
    for key, kind in _ONLY_WITH.items():
        if key in entries and kind not in entries:
            raise Refusal(f"{key} goes with {kind} only.", entries[key].line)
    return entries


def output_entries(reader: Reader, entries: dict[str, Entry]) -> list[Entry]:
    node = entries["outputs"].node
    if "command" in entries or isinstance(node, Entries):
        return list(reader.named(node, f"outputs: {{tip: {_OUTPUT}}}").values())
    return [
        Entry(word.text, word.line, word)
        for word in _words(Items([node]) if isinstance(node, Scalar) else node, "outputs: [drift]")
    ]


def read_solver(reader: Reader, draft: Draft, entries: dict[str, Entry]) -> Solver:
    folder = Folder(draft.source.folder.absolute())
    known = draft.declared.keys() - set(draft.outputs)
    files = {
        external_files.inside(word.text, word.line): folder.read(word.text, word.line)
        for word in (_words(entries["files"].node, "files: [mesh.inp]") if "files" in entries else [])
    }
    for entry in output_entries(reader, entries) if isinstance(entries["outputs"].node, Entries) else ():
        _read_size_and_unit(reader, draft, entry, "command" in entries)
    call: Command | Function
    outside: dict[str, File] = {}
    template_files: dict[str, File] = {}
    former = None
    if "command" in entries:
        words = _words(entries["command"].node, "an argument list, such as [ccx, -i, beam]. No shell runs it")
        call, template_files = _read_command(reader, folder, entries, words, known)
        files = _named_files(folder, call, words) | files
        outside = _scripts_elsewhere(folder, words)
        used = {vector_of(slot.name) for slot in call.slots}
        description = shlex.join(word.text for word in words)
        for name in files.keys() & {output.file for output in call.outputs.values()}:
            raise Refusal(
                f"{name} is an output, so a failed run would be read as its old content.", entries["files"].line
            )
    else:
        call, sources = _read_function(reader, draft, folder, entries, known)
        if not call.given and "\\" in (written := _path_and_name(reader, entries["python"])[0]):
            as_written = external_files.with_local_imports(Folder(folder.path), written, entries["python"].line)
            former = written, as_written | files
        files, used = sources | files, set(call.keywords)
        description = f"the Python function {call.name}" + (f" in {call.file}" if call.file else "")
    read = files | outside | template_files
    digests = {path: hashlib.sha256(file.content).hexdigest() for path, file in read.items()}
    inputs, timeout = tuple(sorted(used)), _timeout(reader, entries)
    return Solver(
        call,
        inputs,
        tuple(draft.outputs),
        files,
        str(folder.path),
        timeout,
        description,
        digests,
        tuple(digests[path] for path in outside),
        former,
    )


def _read_size_and_unit(reader: Reader, draft: Draft, entry: Entry, of_a_command: bool) -> None:
    if is_empty(entry.node):
        return
    parts = reader.only_keyed(entry.node, _OUTPUT if of_a_command else _RETURNED, keys.spellings(keys.OUTPUT))
    for key in (key for key in ("file", "pattern") if key in parts and not of_a_command):
        raise Refusal(f"{key} goes with command only. A function returns its outputs.", parts[key].line)
    if "size" in parts:
        draft.output_sizes[reader.name(entry)] = reader.value(parts["size"])
    if "unit" in parts and (unit := reader.text(parts["unit"])):
        draft.units[reader.name(entry)] = unit


def _template_entries(reader: Reader, entries: dict[str, Entry]) -> list[Entry]:
    shape = "templates: {beam.inp: beam.inp.in}"
    return list(reader.named(entries["templates"].node, shape).values()) if "templates" in entries else []


def _words(node: Node, shape: str) -> list[Scalar]:
    if not isinstance(node, Items) or not all(
        isinstance(item, Scalar) and "\0" not in item.text for item in node.items
    ):
        quote = " Quote an argument that holds {{ }}." if isinstance(node, Items) else ""
        raise Refusal(f"write this as {shape}.{quote}", node.line)
    return [item for item in node.items if isinstance(item, Scalar)]


def _timeout(reader: Reader, entries: dict[str, Entry]) -> float | None:
    if "timeout" not in entries:
        return None
    seconds = plain_number(reader.text(entries["timeout"]))
    if seconds is None or not 0 < seconds < 1e7:
        raise Refusal("timeout is a number of seconds, above 0 and below 1e7.", entries["timeout"].line)
    return seconds


def _read_command(
    reader: Reader, folder: Folder, entries: dict[str, Entry], words: list[Scalar], known: set[str]
) -> tuple[Command, dict[str, File]]:
    templates, sources = {}, {}
    for entry in _template_entries(reader, entries):
        target, path = external_files.inside(entry.key, entry.line), reader.text(entry)
        sources[path] = folder.read(path, entry.line)
        templates[target] = external_files.parse_template(sources[path].content, known, folder.place(path, entry.line))
    outputs = {reader.name(entry): _read_output(reader, entry) for entry in output_entries(reader, entries)}
    arguments = tuple(
        external_files.parse_template(word.text.encode(), known, Place("command", word.line)) for word in words
    )
    return Command(arguments, templates, outputs), sources


def _read_output(reader: Reader, entry: Entry) -> Output:
    parts = reader.only_keyed(entry.node, _OUTPUT, keys.spellings(keys.OUTPUT))
    if "pattern" not in parts or not isinstance(pattern := parts["pattern"].node, Scalar):
        raise Refusal(f"{entry.key} needs a pattern, in single quotes, as in {_OUTPUT}.", entry.line)
    try:
        groups = re.compile(pattern.text).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise Refusal(f"the pattern of {entry.key} is not a regular expression: {error}.", pattern.line) from None
    if groups != 1:
        fix = "Put ( ) around the number alone, and write any other group as (?: )."
        raise Refusal(f"the pattern of {entry.key} has {groups} groups, and needs one. {fix}", pattern.line)
    return Output(
        external_files.inside(reader.text(parts["file"]), entry.line) if "file" in parts else None, pattern.text
    )


def _named_files(folder: Folder, call: Command, words: Iterable[Scalar]) -> dict[str, File]:
    """The files beside the problem that the command names, such as a script, with what a Python script imports."""
    made = {*call.templates, *(output.file for output in call.outputs.values())}
    files: dict[str, File] = {}
    for word in words:
        if external_files.stays_inside(word.text) and folder.has(word.text):
            path = external_files.inside(word.text, word.line)
            if path.endswith(".py"):
                files |= external_files.with_local_imports(folder, path, word.line)
            else:
                files[path] = folder.read(path, word.line)
    return {path: file for path, file in files.items() if path not in made}


def _scripts_elsewhere(folder: Folder, words: Iterable[Scalar]) -> dict[str, File]:
    """They stay where they are, but a journal must notice a change in them. Any other such file may be a log."""
    paths = [word for word in words if not external_files.stays_inside(word.text) and folder.has(word.text)]
    return {word.text: folder.read(word.text, word.line) for word in paths if word.text.lower().endswith(_SCRIPTS)}


def _path_and_name(reader: Reader, entry: Entry) -> tuple[str, str]:
    path, _, name = (part.strip() for part in reader.text(entry).rpartition(":"))
    if not path.endswith(".py") or not name.isidentifier():
        raise Refusal('write python: "file.py:function".', entry.line)
    return path, name


def _read_function(
    reader: Reader, draft: Draft, folder: Folder, entries: dict[str, Entry], known: set[str]
) -> tuple[Function, dict[str, File]]:
    line = entries["python"].line
    if (given := getattr(entries["python"].node, "function", None)) is not None:
        path, name, files, place = "", getattr(given, "__name__", type(given).__name__), {}, Place("python", line)
        signature = _signature_of(given, entries)
    else:
        written, name = _path_and_name(reader, entries["python"])
        path = written.replace("\\", "/")
        files = external_files.with_local_imports(folder, path, line)
        place = folder.place(path, line)
        signature = external_files.signature_of(external_files.parse_python(files[path].content, place), name, place)
    spelt = {own: unicodedata.normalize("NFKC", own) for own in sorted(known)}
    for missing in (parameter for parameter in signature.required if parameter not in spelt.values()):
        raise place.refusal(
            f"has a function {name} that takes '{shorten(missing)}', which is not a name in this file. "
            + suggestion(missing, spelt),
            f"has a function {name} whose parameter {signature.names.index(missing) + 1} is not a name in this file.",
        )
    keywords = {own: keyword for own, keyword in spelt.items() if keyword in signature.names}
    if signature.takes_any:
        keywords = {own: own for own in spelt if own not in draft.definition_names} | keywords
    word = reader.text(entries["vectorized"]).lower() if "vectorized" in entries else "false"
    if word not in ("true", "false", "yes", "no"):
        raise Refusal("vectorized is true or false.", entries["vectorized"].line)
    return Function(path, name, keywords, word in ("true", "yes"), given=given), files


def _signature_of(function: Callable[..., object], entries: dict[str, Entry]) -> external_files.Signature:
    import inspect

    if "timeout" in entries:
        raise Refusal("a function in this process cannot be stopped, so it takes no timeout. Put it in a file.")
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise Refusal("python: its parameters cannot be read. Wrap it in a function that names them.") from None
    if any(each.kind is each.POSITIONAL_ONLY for each in parameters):
        raise Refusal("python: it is called with keywords. Wrap it in a function that names its parameters.")
    named = [each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    required = [each.name for each in named if each.default is each.empty]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    return external_files.Signature([each.name for each in named], required, takes_any)


def with_elements(solver: Solver, lengths: Mapping[str, int], guessed: Collection[str], line: int) -> Solver:
    """The lengths of the outputs that are `guessed` are not stated in the file."""
    call = solver.call
    inputs, outputs = (
        tuple(each for name in names for each in _elements(name, lengths)) for names in (solver.inputs, solver.outputs)
    )
    if not isinstance(call, Command):
        return solver._replace(inputs=inputs, outputs=outputs)
    call = Command(
        tuple(word for argument in call.arguments for word in _element_words(argument, lengths)),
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


def _element_words(argument: Template, lengths: Mapping[str, int]) -> list[Template]:
    """An argument that is just a vector becomes one for each element."""
    match [part for part in argument if part]:
        case [Slot(name, spec)] if name in lengths:
            return [(Slot(each, spec),) for each in _elements(name, lengths)]
    return [_written_out(argument, lengths)]
