"""Runs work on a Dask cluster: the extra named `cluster`.

An object that is costly to build, such as a compiled sampler or a model's folder, is shared: each worker builds it
once from a recipe that the scheduler holds, so a worker that joins late, or replaces a lost one, builds it too.
"""

import logging
import pickle
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, NamedTuple

from relcli import __version__
from relcli.errors import InputError, shorten
from relcli.model.external import SolverBroken

_SECONDS_TO_CONNECT = 4
_SECONDS_BETWEEN_COUNTS = 2

_built: dict[str, Any] = {}  # on a worker
_building = threading.Lock()


class Shared(NamedTuple):
    token: str
    recipe: Any  # a future


class Cluster:
    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask. Install it with: pip install distributed") from None
        self.address, self._distributed = address, distributed
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            with warnings.catch_warnings(action="ignore"):
                self._client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            fix = "Check the address, such as tcp://127.0.0.1:8786, and that `dask scheduler` is running there."
            raise InputError(f"no Dask scheduler answers at {address} ({shorten(str(error), 80)}). {fix}") from None
        self._threads, self._counted = 0, -float(_SECONDS_BETWEEN_COUNTS)
        try:
            with self._reporting():
                self._check_workers(say)
        except BaseException:
            self.close()
            raise

    def _check_workers(self, say: Callable[[str], None]) -> None:
        if not self._client.nthreads():
            say(f"Waiting for a worker to join the scheduler at {self.address}")
            self._client.wait_for_workers(1)

        def installed_version() -> str:  # local, so that it is sent whole to a worker that lacks relcli
            try:
                return str(__import__("relcli").__version__)
            except ImportError:
                return "none"

        for worker, version in self._client.run(installed_version, on_error="ignore").items():
            if version != __version__:
                raise InputError(
                    f"the worker {worker} needs relcli {__version__}, and has {version}. Install it there as here."
                )

    @property
    def threads(self) -> int:
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            with self._reporting():
                self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return max(self._threads, 1)

    def share(self, build: Callable[..., Any], *arguments: Any) -> Shared:
        with self._reporting(), warnings.catch_warnings(action="ignore"):
            return Shared(uuid.uuid4().hex, self._client.submit(bytes, pickle.dumps((build, arguments)), pure=False))

    def submit(self, shared: Shared, method: str, argument: Any) -> Any:
        with self._reporting():
            # Pickled here, because Dask would look inside a list or a tuple for tasks of its own.
            return self._client.submit(_call, shared.token, shared.recipe, method, pickle.dumps(argument), pure=False)

    def wait_for_any(self, futures: Collection[Any]) -> Collection[Any]:
        with self._reporting(), self._client.as_current():
            done: Collection[Any] = self._distributed.wait(list(futures), return_when="FIRST_COMPLETED").done
        return done

    def result(self, future: Any) -> Any:
        with self._reporting():
            return future.result()

    def in_order(self, shared: Shared, method: str, tasks: Iterator[Any]) -> Generator[Any, None, None]:
        """Outcomes in the order of their tasks, with a few for each thread in flight."""
        running: deque[Any] = deque()
        try:
            while True:
                room = max(3 * self.threads - len(running), 0)
                running.extend(self.submit(shared, method, task) for task in islice(tasks, room))
                if not running:
                    return
                yield self.result(running.popleft())
        finally:
            self.release(shared)

    def release(self, shared: Shared) -> None:
        with suppress(Exception):  # if the cluster has gone, so has what it held
            self._client.run(_forget, shared.token, on_error="ignore", callback_timeout=_SECONDS_TO_CONNECT)

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_SECONDS_TO_CONNECT)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (InputError, SolverBroken):
            raise
        except Exception as error:
            raise SolverBroken(
                f"The cluster at {self.address} failed: {shorten(f'{type(error).__name__}: {error}', 200)}"
            ) from None


def _call(token: str, recipe: bytes, method: str, argument: bytes) -> Any:
    with _building:
        if token not in _built:
            build, arguments = pickle.loads(recipe)
            _built[token] = build(*arguments)
    return getattr(_built[token], method)(pickle.loads(argument))


def _forget(token: str) -> None:
    if close := getattr(_built.pop(token, None), "close", None):
        close()
