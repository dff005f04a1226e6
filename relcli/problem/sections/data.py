"""Reads the `data` of a variable, and fits its family to them."""

from typing import Any

from relcli.distributions.base import Family
from relcli.errors import listing, shorten
from relcli.fitting.fit import WAYS, NoFit
from relcli.fitting.fitted import Fitted
from relcli.fitting.forms import FORMS
from relcli.fitting.intervals import rate_of
from relcli.notices import Code, Notice
from relcli.problem import keys
from relcli.problem.draft import Value, VariableDraft
from relcli.problem.numbers import plain_number
from relcli.problem.sections.external_files import Folder, Place
from relcli.problem.source import Refusal
from relcli.problem.tabular.samples import MAX_DATA_BYTES, Selection, read_samples
from relcli.problem.tabular.table import column_of
from relcli.problem.yaml.reading import Entry, Reader, is_empty, refuse_decimal_commas
from relcli.problem.yaml.tree import Items, Scalar

_SHAPE = "data: [38.2, 41.5, 35.9], or data: {file: tests.csv, column: strength}"
_SPELLINGS = keys.spellings(keys.DATA)
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def with_data(reader: Reader, variable: VariableDraft, data: Entry, uncertainty: Entry | None) -> VariableDraft:
    """The fitted parameters become its values, beside the modifiers that it has already."""
    _refuse_family(variable.family, data.line)
    own = {"values": data} if isinstance(data.node, Items) else reader.only_keyed(data.node, _SHAPE, _SPELLINGS)
    own = {key: entry for key, entry in own.items() if not is_empty(entry.node)}
    if ("file" in own) == ("values" in own):
        raise Refusal(f"data takes either values or a file. Write {_SHAPE}.", data.line)
    by = reader.text(own["by"]).lower().replace("-", "") if "by" in own else None
    if by not in (None, *WAYS):
        raise Refusal(f"by must be {listing(WAYS, 'or')}.", own["by"].line)
    content, place = _from_file(reader, own["file"]) if "file" in own else _from_list(own["values"])
    (sample,) = read_samples(content, place, _selection(reader, own), str)
    file = place.name if "file" in own else None
    try:
        fitted = Fitted(sample, variable.family.name, by, file, _is_true(reader, uncertainty))
    except NoFit as error:
        raise Refusal(str(error), data.line) from None
    numbers = dict(fitted.fit.parameters)
    if (rate := rate_of(sample)) is not None:
        if "events" in variable.values:
            fix = "Leave it out, and give the number of years as max_of."
            raise Refusal(f"the times of the peaks already give events. {fix}", variable.values["events"].line)
        numbers["events"] = rate
    notices = [*fitted.notices(), *_of_units(sample.unit, variable.unit)]
    reader.source.notices += [Notice(code, f"{variable.name}: {message}") for code, message in notices]
    values = {key: Value(float(number), Scalar(repr(float(number)), data.line)) for key, number in numbers.items()}
    return variable._replace(values=values | variable.values, fitted=fitted)


def _refuse_family(family: Family, line: int) -> None:
    if family.name not in FORMS:
        able = listing(sorted(FORMS), most=len(FORMS))
        raise Refusal(f"a {family.name} distribution cannot be fitted to data. These can: {able}.", line)


def _is_true(reader: Reader, entry: Entry | None) -> bool:
    if entry is not None and reader.text(entry).lower() not in _TRUTHS:
        raise Refusal("uncertainty is true or false.", entry.line)
    return entry is None or _TRUTHS[reader.text(entry).lower()]


def _from_file(reader: Reader, entry: Entry) -> tuple[bytes, Place]:
    if not isinstance(entry.node, Scalar):
        raise Refusal("file must be the name of one file.", entry.line)
    folder, path = Folder(reader.source.folder, MAX_DATA_BYTES), entry.node.text
    if path not in reader.source.tables:
        reader.source.tables[path] = folder.read(path, entry.line).content
    return reader.source.tables[path], folder.place(path, entry.line)


def _from_list(entry: Entry) -> tuple[bytes, Place]:
    """As a file, so that the same options and warnings apply."""
    if not isinstance(entry.node, Items):
        raise Refusal(f"values must be a list. Write {_SHAPE}.", entry.line)
    refuse_decimal_commas(entry.node)
    numbers = (_number(Entry("each value of data", item.line or entry.line, item)) for item in entry.node.items)
    return "\n".join(f"{number:.16e}" for number in numbers).encode(), Place("the list", entry.line)


def _number(entry: Entry) -> float:
    text = entry.node.text if isinstance(entry.node, Scalar) else "a list or a mapping"
    if (number := plain_number(text)) is None:
        raise Refusal(f"{entry.key} must be a plain number, not '{shorten(text)}'.", entry.line)
    return number


def _selection(reader: Reader, own: dict[str, Entry]) -> Selection:
    chosen: dict[str, Any] = {key: column_of(own[key]) for key in ("count", "year_starts") if key in own}
    chosen |= {key: reader.text(own[key]) for key in ("maxima", "censored", "sheet") if key in own}
    chosen |= {key: _number(own[key]) for key in ("threshold", "decluster") if key in own}
    if "column" in own:
        chosen["columns"] = (column_of(own["column"]),)
    if "time" in own:
        is_spread = isinstance(own["time"].node, Items)
        chosen["time"] = ",".join(_texts(reader, own["time"])) if is_spread else column_of(own["time"])
    return Selection(**chosen, missing=_texts(reader, own["missing"]) if "missing" in own else ())


def _texts(reader: Reader, entry: Entry) -> tuple[str, ...]:
    nodes = entry.node.items if isinstance(entry.node, Items) else [entry.node]
    return tuple(reader.text(entry._replace(node=node)) for node in nodes)


def _of_units(found: str, stated: str) -> list[Notice]:
    if not (found and stated) or keys.fold(found).strip("[]") == keys.fold(stated).strip("[]"):
        return []
    message = f"the data are in {shorten(found)}, and are taken as they stand to be in {shorten(stated)}."
    return [Notice(Code.DATA_UNIT, f"{message} Give the variable the unit of its data.")]
