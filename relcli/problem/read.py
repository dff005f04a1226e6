"""Reads the top level of a problem file into a Draft."""

from relcli.errors import listing, shorten
from relcli.formula.tokens import normal_name
from relcli.problem import keys
from relcli.problem.draft import Draft, ObservationDraft, Value, VariableDraft
from relcli.problem.lint.pasted import doubts_in
from relcli.problem.numbers import plain_number
from relcli.problem.sections.variables import SHAPE, read_constant, read_variable
from relcli.problem.source import MAX_VARIABLES, Faults, Refusal
from relcli.problem.yaml.reading import Entry, Reader, is_empty
from relcli.problem.yaml.tree import Entries, Node

_SPELLINGS = keys.spellings(keys.PROBLEM)
# Keys that one level of indentation too few, or too many, would turn into a constant.
_STRAY_KEYS = {
    "maxof", "shift", "characteristic", "truncate", "correlation", "correlations", "copulas", "limitstate",
    "limitstates", "distribution", "std", "cov",
}  # fmt: skip
_SECTIONS = {
    "variables": f"R: {SHAPE}",
    "constants": "a: 70",
    "define": "area: b * h",
    "tables": "k: {x: [1, 2], y: [5, 9]}",
}
WAYS_TO_STATE_G = (("limit_state",), ("capacity", "demand"), ("limit_states", "system"))
_SEE_EXAMPLE = "For a file to start from, run: relcli examples breakwater -o mine.yaml"


def read_problem(root: Node, faults: Faults, default_name: str) -> Draft:
    """Raises InputError where nothing more can be checked; other faults are left in `faults`."""
    if is_empty(root):
        raise faults.stop(f"the file is empty. {_SEE_EXAMPLE}", 1 if faults.source.text else root.line)
    if not isinstance(root, Entries):
        raise faults.stop(f"a problem needs the keys variables and limit_state. {_SEE_EXAMPLE}", root.line)
    reader, draft = Reader(faults), Draft(faults.source, default_name)
    entries: dict[str, Entry] = {}
    with faults.collecting():
        entries = reader.keyed(root, "key: value", _SPELLINGS)
    if not entries:
        faults.raise_any()
    _check_format(reader, entries.get("format"))
    unknown = [entry for key, entry in entries.items() if key not in _SPELLINGS.values()]
    for entry in unknown:
        faults.add(_unknown_key_advice(reader, entry), entry.line)
    entries = {key: entry for key, entry in entries.items() if key in _SPELLINGS.values() and not is_empty(entry.node)}
    if "variables" not in entries:
        if unknown:
            faults.raise_any()
        raise faults.stop(f"variables is missing or empty. {_SEE_EXAMPLE}", root.line)
    _read_names(reader, draft, entries)
    for key, entry in entries.items():
        with faults.collecting(key):
            _read_key(reader, draft, key, entry)
    if "limit_states" in entries:
        from relcli.problem.sections.limit_state import read_system

        with faults.collecting("limit_states"):
            read_system(reader, draft, entries["limit_states"], entries.get("system"))
    _check_way_of_stating_g(faults, entries, root.line, may_be_misspelt=bool(unknown))
    draft.doubts = doubts_in(draft)
    if draft.converts_units:
        from relcli.problem.units.convert import convert_units

        convert_units(draft, faults)
    elif len({each.unit for each in _with_units(draft)} - {""}) > 1:
        from relcli.problem.units.labels import mixed_labels

        draft.source.notices += mixed_labels(draft)
    return draft


def _with_units(draft: Draft) -> list[VariableDraft | Value | ObservationDraft]:
    return [*draft.variables.values(), *draft.constants.values(), *draft.definitions.values(), *draft.observations]


def _unknown_key_advice(reader: Reader, entry: Entry) -> str:
    parts = entry.node.entries if isinstance(entry.node, Entries) else []
    if any(keys.fold(getattr(key, "text", "")) in ("distribution", "dist") for key, _ in parts):
        return f"unknown key '{shorten(entry.key)}'. If it is a variable, indent it under variables."
    return str(reader.unknown_key(entry, _SPELLINGS.values()))


def _check_format(reader: Reader, entry: Entry | None) -> None:
    if entry is None or is_empty(entry.node):
        return
    version = plain_number(getattr(entry.node, "text", ""))
    if version != keys.FORMAT_VERSION:
        newer = version is not None and version > keys.FORMAT_VERSION
        fix = "It was written for a newer relcli, so upgrade." if newer else f"Write format: {keys.FORMAT_VERSION}."
        raise reader.faults.stop(f"this relcli reads format {keys.FORMAT_VERSION} only. {fix}", entry.line)


def _read_names(reader: Reader, draft: Draft, entries: dict[str, Entry]) -> None:
    """Every name is declared before any formula is read, because a user's name wins over a built-in one."""
    faults = reader.faults
    sections: dict[str, dict[str, Entry]] = {}
    present = sorted(_SECTIONS.keys() & entries.keys(), key=lambda section: (entries[section].line, section))
    for section in present:
        with faults.collecting(section):
            sections[section] = reader.named(entries[section].node, f"one name to a line, such as {_SECTIONS[section]}")
    if "model" in entries:
        from relcli.problem.sections import external

        present.append("model")
        with faults.collecting("model"):
            model = external.model_entries(reader, entries["model"])
            outputs = external.output_entries(reader, model)
            sections["model"] = {str(index): entry for index, entry in enumerate(outputs)}
    if "time" in entries:
        from relcli.problem.sections import life

        present.append("time")
        with faults.collecting("time"):
            clock, time = life.time_entries(reader, entries["time"])
            sections["time"] = {clock.key: clock}
    if len(sections) < len(present):
        faults.raise_any()  # every use of the unread names would be reported as well
    if len(sections["variables"]) > MAX_VARIABLES:
        message = f"there are {len(sections['variables']):,} variables, and the limit is {MAX_VARIABLES:,}."
        raise faults.stop(message, entries["variables"].line)
    accepted = []
    for section, items in sections.items():
        for entry in items.values():
            with faults.collecting(section):
                name = reader.name(entry)
                if name in draft.declared:
                    first = f" (first on line {draft.declared[name]})" if entry.line else ""
                    fix = "Give time another name, as in name: age." if section == "time" else "Rename one."
                    raise Refusal(f"{name} is given twice{first}. {fix}", entry.line)
                draft.declared[name] = entry.line
                accepted.append((section, name, entry))
    reader.own_names, reader.tables = set(draft.declared), set(sections.get("tables", ()))
    draft.listed_as_variables = set(sections["variables"])
    reader.time = next(map(normal_name, sections.get("time", ())), "")
    draft.definition_names = set(sections.get("define", ()))
    for section, name, entry in accepted:
        with faults.collecting("time" if section == "time" else name):
            if section == "time":
                life.read_time(reader, draft, name, entry.line, time)
            else:
                _read_named(reader, draft, section, name, entry)
    if "model" in entries:
        draft.model_line = entries["model"].line
        with faults.collecting("model"):
            draft.solver = external.read_solver(reader, draft, model)


def _read_named(reader: Reader, draft: Draft, section: str, name: str, entry: Entry) -> None:
    if section == "model":
        draft.outputs.append(name)
    elif section == "define":
        from relcli.problem.sections.names import read_definition

        read_definition(reader, draft, name, entry)
    elif section == "tables":
        from relcli.problem.sections.tables import read_table

        draft.tables[name] = read_table(reader, entry)
    else:
        if section == "variables" and keys.fold(name) in _STRAY_KEYS and not isinstance(entry.node, Entries):
            raise Refusal(
                "this key is not indented as it should be. If it is a name, move it under constants.", entry.line
            )
        read = read_variable(reader, name, entry) if section == "variables" else read_constant(reader, entry)
        if isinstance(read, Value):
            draft.constants[name] = read
        else:
            draft.variables[name] = read


def _read_key(reader: Reader, draft: Draft, key: str, entry: Entry) -> None:
    if key == "name":
        draft.name = reader.text(entry) or draft.name
    elif key == "description":
        draft.description = reader.text(entry)
    elif key in keys.TITLE_BLOCK:
        draft.title_block[key] = reader.text(entry)
    elif key == "correlations":
        from relcli.problem.sections.correlations import read_correlations

        read_correlations(reader, draft, entry)
    elif key == "units":
        if keys.fold(word := reader.text(entry)) not in ("convert", "labels"):
            raise Refusal(
                f"write convert, or leave it out for units that are only labels, not '{shorten(word)}'.", entry.line
            )
        draft.converts_units = keys.fold(word) == "convert"
    elif key == "observations":
        from relcli.problem.sections.life import read_observations

        read_observations(reader, draft, entry)
    elif key == "copulas":
        from relcli.problem.sections.copulas import read_copulas

        read_copulas(reader, draft, entry)
    elif key == "correlation_type":
        from relcli.problem.sections.correlations import read_correlation_type

        draft.correlation_type = read_correlation_type(reader, entry)
    elif key in ("limit_state", "capacity", "demand"):
        draft.formulas[key] = reader.equation(entry)
    elif key == "sigma_bounds":
        parts = reader.strictly_keyed(entry.node, "{capacity: 1, demand: 1}", keys.SIGMA_BOUNDS)
        draft.sigma_bounds = {side: reader.value(part) for side, part in parts.items()}


def _check_way_of_stating_g(faults: Faults, entries: dict[str, Entry], line: int, may_be_misspelt: bool) -> None:
    used = [way for way in WAYS_TO_STATE_G if entries.keys() & way]
    choices = "; or ".join(listing(way) for way in WAYS_TO_STATE_G)
    if len(used) > 1:
        given = [key for way in used for key in way if key in entries]
        faults.add(f"g is stated twice, by {listing(given)}. Give {choices}.", max(entries[key].line for key in given))
    elif not used and not may_be_misspelt:
        faults.add(f"g is missing. Give {choices}.", line)
    elif used and not may_be_misspelt and (missing := set(used[0]) - entries.keys()):
        present = next(key for key in used[0] if key in entries)
        example = " Add 'system: series' if any one failure is enough." if missing == {"system"} else ""
        faults.add(f"{present} needs {listing(missing)} beside it.{example}", entries[present].line)
    if "sigma_bounds" in entries and entries.keys() & {"limit_state", "limit_states"}:
        faults.add("sigma_bounds goes with capacity and demand only.", entries["sigma_bounds"].line)
