"""Exit statuses. In a batch the highest wins."""

from relcli.errors import InputError

ANSWERED = 0
BAD_INPUT = 2
NO_ANSWER = 3
NOT_MET = 4
INTERRUPTED = 130


def status_of(error: Exception) -> int:
    return BAD_INPUT if isinstance(error, InputError) else NO_ANSWER
