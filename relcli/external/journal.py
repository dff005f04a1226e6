"""A record of finished evaluations in SQLite, from which a broken-off run goes on."""

import hashlib
import json
import sqlite3
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from relcli.errors import Fault, InputError, SolverBroken, listing
from relcli.external.processes import Outcome, timed_out
from relcli.model.external import FIELD_WIDTH, Command, Function, Slot, Solver, Template
from relcli.notices import Code, Notice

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
# For each run that has learnt from the journal, the last evaluation that was there before it.
_BEGUN = "CREATE TABLE IF NOT EXISTS begun (purpose TEXT PRIMARY KEY, last INTEGER)"
# The points with a long number that was shortened. relcli 0.1.0 shortened none, and passes over this table.
_SHORTENED = "CREATE TABLE IF NOT EXISTS shortened (inputs BLOB PRIMARY KEY)"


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


def _former_fingerprint(solver: Solver) -> str | None:
    if solver.former is None or not isinstance(solver.call, Function):
        return None
    path, files = solver.former
    return fingerprint(solver._replace(call=solver.call._replace(file=path), files=files))


class Journal:
    """A point's inputs and outputs are little-endian doubles, in the order that the model table gives."""

    def __init__(self, path: str, solver: Solver) -> None:
        self.path, self.solver = path, solver
        self._packing = struct.Struct(f"<{len(solver.outputs)}d")
        slots = solver.call.slots if isinstance(solver.call, Command) else ()
        self._unformatted = [index for index, name in enumerate(solver.inputs) if Slot(name, "") in slots]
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
        elif self._fingerprint() not in (fingerprint(self.solver), _former_fingerprint(self.solver)):
            raise self._refusal(f"the model or one of its files has changed since this journal was written. {_ANOTHER}")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = NORMAL")
        database.executescript(f"BEGIN EXCLUSIVE; {_SHORTENED}; COMMIT;")

    def _fingerprint(self) -> str:
        return str(self._database.execute("SELECT max(fingerprint) FROM model").fetchone()[0])

    def recorded(self) -> dict[bytes, Outcome]:
        """Without what is to be tried again: an evaluation that was ended from outside, or by another timeout."""
        with self._refusing():
            rows = self._database.execute("SELECT inputs, outputs, error, folder FROM evaluations").fetchall()
        any_timeout, this_timeout = timed_out(0).removesuffix("0 s"), timed_out(self.solver.timeout)
        return {
            key: outcome
            for key, outputs, error, folder in rows
            if not error.startswith(any_timeout) or error == this_timeout
            if not (outcome := Outcome(outputs and self._packing.unpack(outputs), error, "", folder)).ended_from_outside
        }

    def older_than(self, purpose: str) -> list[bytes]:
        """What it held when a run with this purpose first asked. A resumed run must not learn from its own future."""
        with self._writing():
            self._database.execute(_BEGUN)
            self._database.execute("INSERT OR IGNORE INTO begun SELECT ?, max(rowid) FROM evaluations", (purpose,))
            query = "SELECT inputs FROM evaluations WHERE rowid <= (SELECT last FROM begun WHERE purpose = ?)"
            return [key for (key,) in self._database.execute(query, (purpose,))]

    def doubts(self) -> tuple[Notice, ...]:
        """What relcli 0.1.0 may have got wrong in it."""
        with self._refusing():
            faults = [*self._overlong_numbers(), *self._unwatched_modules()]
        fix = "To be sure of the answer, name a new journal."
        return tuple(Notice(Code.DOUBTFUL_JOURNAL, f"An older relcli {fault} {fix}") for fault in faults)

    def _overlong_numbers(self) -> Iterator[str]:
        if not self._unformatted:
            return
        query = "SELECT inputs FROM evaluations WHERE outputs NOT NULL AND inputs NOT IN (SELECT inputs FROM shortened)"
        if found := [number for (key,) in self._database.execute(query) if (number := self._overlong(key))]:
            yield (
                f"made {len(found):,} of the evaluations in {self.path} with a number such as {found[0]}. "
                f"A solver that reads {FIELD_WIDTH} characters, as CalculiX does, got its exponent wrong."
            )

    def _overlong(self, key: bytes) -> str | None:
        """A number without an exponent loses only its last digits when it is cut."""
        point = struct.unpack(f"<{len(self.solver.inputs)}d", key)
        in_full = (repr(point[index]) for index in self._unformatted)
        return next((text for text in in_full if len(text) > FIELD_WIDTH and "e" in text), None)

    def _unwatched_modules(self) -> Iterator[str]:
        solver = self.solver
        if solver.former and self._fingerprint() != fingerprint(solver):
            watched = {name.replace("\\", "/") for name in solver.former[1]}
            if missed := sorted(solver.files.keys() - watched):
                yield f"began {self.path} without a record of {listing(missed, most=3)}, which may have changed since."

    def record(self, finished: Iterable[tuple[bytes, Outcome]]) -> None:
        rows = [
            (key, each.values and self._packing.pack(*each.values), each.error, each.folder)
            for key, each in finished
            if not each.ended_from_outside
        ]
        shortened = [(key,) for key, outputs, *_ in rows if outputs and self._unformatted and self._overlong(key)]
        with self._writing():
            self._database.executemany("INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?)", rows)
            self._database.executemany("INSERT OR IGNORE INTO shortened VALUES (?)", shortened)

    def forget(self, keys: Iterable[bytes]) -> None:
        with self._writing():
            self._database.executemany("DELETE FROM evaluations WHERE inputs = ?", [(key,) for key in keys])

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._database:
                self._database.execute("BEGIN")
                yield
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
