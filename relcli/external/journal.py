"""A record of finished evaluations in SQLite, from which a broken-off run goes on."""

import hashlib
import json
import sqlite3
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from relcli.errors import Fault, InputError
from relcli.external.processes import Outcome, timed_out
from relcli.model.external import Command, Slot, Solver, SolverBroken, Template

FORMAT_VERSION = 1
APPLICATION_ID = 0x524C434A  # RLCJ

_ANOTHER = "It is left as it is. Name another journal."
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE model (fingerprint TEXT NOT NULL, inputs TEXT NOT NULL, outputs TEXT NOT NULL);
CREATE TABLE evaluations (inputs BLOB PRIMARY KEY, outputs BLOB, error TEXT NOT NULL, folder TEXT NOT NULL);
"""


def fingerprint(solver: Solver) -> str:
    """Of all that decides the outputs for given inputs. It is part of the format, so it must never change."""

    def template(parts: Template) -> list[object]:
        return [
            [part.name, part.format] if isinstance(part, Slot) else hashlib.sha256(part).hexdigest() for part in parts
        ]

    call = solver.call
    if isinstance(call, Command):
        what: list[object] = [
            [template(argument) for argument in call.arguments],
            {name: template(parts) for name, parts in call.templates.items()},
            {name: [output.file, output.pattern] for name, output in call.outputs.items()},
        ]
    else:
        what = [call.file, call.name]
    what += solver.outside
    files = {name: hashlib.sha256(file.content).hexdigest() for name, file in solver.files.items()}
    return hashlib.sha256(json.dumps([what, solver.inputs, solver.outputs, files], sort_keys=True).encode()).hexdigest()


class Journal:
    """A point's inputs and outputs are little-endian doubles, in the order that the model table gives."""

    def __init__(self, path: str, solver: Solver) -> None:
        self.path, self.solver = path, solver
        self._packing = struct.Struct(f"<{len(solver.outputs)}d")
        with self._refusing():
            self._database = sqlite3.connect(Path(path).absolute(), timeout=1, isolation_level=None)
        try:
            with self._refusing():
                self._open()
        except InputError:
            self._database.close()
            raise

    def _open(self) -> None:
        database = self._database
        # One run owns the journal. That also lets its log work without shared memory, as on a network drive.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        (kind,), (version,), (tables,) = (
            database.execute(query).fetchone()
            for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
        )
        if not (kind or tables):
            if Path(self.path).stat().st_size:
                raise self._refusal(f"this is not a relcli journal. {_ANOTHER}")
            database.executescript(_SCHEMA)
            names = (json.dumps(self.solver.inputs), json.dumps(self.solver.outputs))
            database.execute("INSERT INTO model VALUES (?, ?, ?)", (fingerprint(self.solver), *names))
            database.execute("COMMIT")
        elif kind != APPLICATION_ID:
            raise self._refusal(f"this is not a relcli journal. {_ANOTHER}")
        elif version != FORMAT_VERSION:
            raise self._refusal(f"this journal has format {version}, from a newer relcli. {_ANOTHER}")
        elif database.execute("SELECT fingerprint FROM model").fetchone() != (fingerprint(self.solver),):
            raise self._refusal(f"the model or one of its files has changed since this journal was written. {_ANOTHER}")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = NORMAL")
        database.executescript("BEGIN EXCLUSIVE; COMMIT;")

    def recorded(self) -> dict[bytes, Outcome]:
        """An evaluation that timed out is left out if the timeout has changed since, so that it is tried again."""
        with self._refusing():
            rows = self._database.execute("SELECT inputs, outputs, error, folder FROM evaluations").fetchall()
        any_timeout, this_timeout = timed_out(0).removesuffix("0 s"), timed_out(self.solver.timeout)
        return {
            key: Outcome(outputs and self._packing.unpack(outputs), error, "", folder)
            for key, outputs, error, folder in rows
            if not error.startswith(any_timeout) or error == this_timeout
        }

    def record(self, finished: Iterable[tuple[bytes, Outcome]]) -> None:
        rows = [
            (key, each.values and self._packing.pack(*each.values), each.error, each.folder) for key, each in finished
        ]
        try:
            with self._database:
                self._database.execute("BEGIN")
                self._database.executemany("INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?)", rows)
        except sqlite3.Error as error:
            fix = "What it holds is safe. Free some space, and run the same command again."
            raise SolverBroken(f"The journal {self.path} cannot be written: {error}. {fix}") from None

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            known = {
                "SQLITE_BUSY": "another run is using this journal.",
                "SQLITE_NOTADB": f"this is not a relcli journal. {_ANOTHER}",
            }
            message = known.get(
                error.sqlite_errorname, f"the journal cannot be opened: {error}. Check its folder and the disk."
            )
            raise self._refusal(message) from None

    def _refusal(self, message: str) -> InputError:
        return InputError(Fault(message, self.path))
