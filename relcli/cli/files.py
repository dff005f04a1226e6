"""Output files: checked before any computing, and written whole or not at all."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from relcli.errors import Fault, InputError, listing

PICTURES = ("png", "svg", "pdf")


class OutputFile:
    def __init__(self, name: str, kinds: Sequence[str]) -> None:
        self.name, self.path = name, Path(os.path.realpath(name))
        self.kind = Path(name).suffix.lower().lstrip(".")
        if self.kind not in kinds:
            raise self._refusal(f"its name must end in {listing((f'.{kind}' for kind in kinds), 'or')}")
        with self._beside():
            if self.path.exists() and not (self.path.is_file() and os.access(self.path, os.W_OK)):
                raise self._refusal("it is read-only, or is not a plain file")

    def write(self, content: bytes) -> None:
        with suppress(OSError), self.path.open("rb") as old:
            if old.read(15) == b"SQLite format 3":
                raise self._refusal("it is a journal")
        with self._beside() as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            file.close()
            Path(file.name).replace(self.path)

    @contextmanager
    def _beside(self) -> Iterator[BinaryIO]:
        draft = self.path.with_name(f".relcli-{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                yield file
        except OSError as error:
            raise self._refusal(
                "its folder does not exist" if isinstance(error, FileNotFoundError) else str(error.strerror)
            ) from None
        finally:
            with suppress(OSError):
                draft.unlink()

    def _refusal(self, why: str) -> InputError:
        return InputError(Fault(f"cannot be written: {why}.", self.name))


def picture_file(name: str | None) -> OutputFile | None:
    if name is None:
        return None
    file = OutputFile(name, PICTURES)
    require_matplotlib("--plot")
    return file


def require_matplotlib(what: str) -> None:
    try:
        import_module("matplotlib")
    except ImportError:
        raise InputError(f"{what} needs Matplotlib. Install it with: pip install matplotlib") from None
