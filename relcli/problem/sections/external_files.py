"""Reads what an external model is made of: its templates, its files and its function's signature. Nothing is run."""

import ast
import os
import re
import warnings
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from relcli.errors import shorten, suggestion
from relcli.formula.tokens import normal_name
from relcli.model.external import File, Slot, Template
from relcli.problem.source import MAX_MODEL_BYTES, Refusal

_SLOT = re.compile(rb"\{\{([^{}\n]{0,200})\}\}")
_ELEMENT = re.compile(r"(.*?)\s*\[\s*([0-9]+)\s*\]")
_FORMAT = re.compile(r"[<>]?[+ ]?#?0?[0-9]{0,2}(?:\.[0-9]{1,2})?[eEfFgGdD]")
_NOT_QUOTED = "It is outside the problem's folder, so it is not quoted."


class Place(NamedTuple):
    """Of text that the problem names. A stranger's problem must not get a message to show any other file."""

    name: str
    line: int  # in the problem file
    quotable: bool = True

    def refusal(self, quoting: str, plain: str) -> Refusal:
        return Refusal(f"{self.name} {quoting if self.quotable else f'{plain} {_NOT_QUOTED}'}", self.line)


class Signature(NamedTuple):
    names: list[str]
    required: list[str]
    takes_any: bool


def stays_inside(path: str) -> bool:
    windows = PureWindowsPath(path)
    return bool(windows.parts) and not windows.anchor and ".." not in windows.parts and "\0" not in path


def inside(path: str, line: int) -> str:
    if not stays_inside(path):
        fix = "Give a relative path without '..'."
        raise Refusal(f"'{shorten(path)}' is not a file inside the evaluation's folder. {fix}", line)
    return str(PurePosixPath(*PureWindowsPath(path).parts))


class Folder:
    """The problem's folder, from which only so much may be read."""

    def __init__(self, path: Path, limit: int | None = None) -> None:
        self.path, self._limit, self._bytes_read = path, limit, 0

    def _at(self, path: str) -> Path:
        """A problem written on Windows opens elsewhere too."""
        return self.path / (path if os.path.lexists(self.path / path) else path.replace("\\", "/"))

    def has(self, path: str) -> bool:
        return os.path.isfile(self._at(path))  # noqa: PTH113 (Path.is_file raises on a name that is too long)

    def place(self, path: str, line: int) -> Place:
        """Of a file that is there. A link counts as what it leads to."""
        return Place(path, line, self._at(path).resolve().is_relative_to(self.path.resolve()))

    def read(self, path: str, line: int) -> File:
        if not self.has(path):
            raise Refusal(f"there is no file '{shorten(path)}'. Paths are relative to the problem file.", line)
        try:
            self._bytes_read += self._at(path).stat().st_size
            if self._limit is not None and self._bytes_read > self._limit:
                raise Refusal(f"'{path}' is larger than {self._limit // 10**6} MB. Keep only what you need.", line)
            if self._limit is None and self._bytes_read > MAX_MODEL_BYTES:
                fix = "Let the model read large files by their absolute paths."
                raise Refusal(f"with '{path}', its files pass {MAX_MODEL_BYTES // 10**6} MB. {fix}", line)
            return File(self._at(path).read_bytes(), os.access(self._at(path), os.X_OK))
        except OSError as error:
            raise Refusal(f"'{path}' cannot be read: {error.strerror}.", line) from None


def parse_template(content: bytes, known: set[str], place: Place) -> Template:
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise Refusal(f"{place.name} is in UTF-16. Save it as UTF-8.", place.line)
    parts: list[bytes | Slot] = []
    line = 1
    for index, part in enumerate(_SLOT.split(content.removeprefix(b"\xef\xbb\xbf"))):
        if index % 2 == 0:
            parts.append(part)
            line += part.count(b"\n")
            continue
        name, _, spec = (word.strip() for word in part.decode(errors="replace").partition(":"))
        element = _ELEMENT.fullmatch(name)
        name, number = (element[1], f"[{int(element[2])}]") if element else (name, "")
        if "[" in name:
            fix = "Write an element as {{ R[3] }}, and anything else under define."
            raise place.refusal(f"has '{shorten(name)}'. {fix}", f"has an unknown name in its line {line}.")
        if normal_name(name) not in known:
            quoting = f"has the unknown name '{shorten(name)}'. {suggestion(name, sorted(known))}"
            raise place.refusal(quoting, f"has an unknown name in its line {line}.")
        if spec and not (_FORMAT.fullmatch(spec) and not ("." in spec and spec.endswith("d"))):
            quoting = f"has the format '{shorten(spec)}'. Write one such as {{{{ {name}:12.5e }}}}."
            raise place.refusal(quoting, f"has a format in its line {line} that is not one such as 12.5e.")
        parts.append(Slot(normal_name(name) + number, spec))
    return tuple(parts)


def parse_python(content: bytes, place: Place) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):  # they would quote the file
            return ast.parse(content)
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        where = f" in its line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        quoting = f"is not valid Python: {shorten(str(error), 120)}."
        raise place.refusal(quoting, f"is not valid Python{where}.") from None


def signature_of(module: ast.Module, name: str, place: Place) -> Signature:
    """A name that is not a plain `def` is offered every input, and takes those that it turns out to name."""
    functions = {node.name: node for node in module.body if isinstance(node, ast.FunctionDef)}
    if name not in functions:
        bound = (getattr(node, field, None) for node in ast.walk(module) for field in ("id", "name", "asname"))
        if not {name, "*"} & set(bound):
            absent = f"has no function '{shorten(name)}'."
            raise place.refusal(f"{absent} {suggestion(name, functions, 'It has')}", absent)
        return Signature([], [], takes_any=True)
    arguments = functions[name].args
    if arguments.posonlyargs:
        raise Refusal(f"{name} is called with keywords, so it cannot have positional-only parameters.", place.line)
    required = arguments.args[: len(arguments.args) - len(arguments.defaults)]
    required += [each for each, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True) if not default]
    names = [each.arg for each in arguments.args + arguments.kwonlyargs]
    return Signature(names, [each.arg for each in required], arguments.kwarg is not None)


def with_local_imports(folder: Folder, path: str, line: int) -> dict[str, File]:
    """A Python file, and the modules and packages beside it that it imports, directly or not."""
    home, files, waiting = PurePosixPath(path).parent, {}, [path]
    while waiting:
        if (name := waiting.pop()) in files:
            continue
        files[name] = folder.read(name, line)
        try:
            nodes = list(ast.walk(parse_python(files[name].content, Place(name, line))))
        except Refusal:
            continue  # it may never be imported; if it is, Python will say what is wrong
        modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
        for top in {module.partition(".")[0] for module in modules}:
            if folder.has(module := str(home / f"{top}.py")):
                waiting.append(module)
            if os.path.isdir(folder.path / home / top):  # noqa: PTH112
                waiting += [
                    str(home / top / file.relative_to(folder.path / home / top))
                    for file in (folder.path / home / top).rglob("*.py")
                ]
    return dict(sorted(files.items()))
