"""What Windows needs: a job in place of a process group, and cmd.exe to start a .bat or .cmd file."""

import ctypes
import os
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from relcli.errors import InputError, shorten

_SUFFIXES = (".bat", ".cmd")
_PLAIN = re.compile(r"[A-Za-z0-9_.+:/\\-]+")
# Quotes protect none of these, and each CALL within a batch file expands percent signs anew.
_NEVER_TEXT = re.compile(r'["%\r\n]')
_EXTENDED_LIMITS = 9
_KILL_ON_CLOSE, _MAY_BREAK_AWAY = 0x2000, 0x800
_SET_QUOTA, _TERMINATE = 0x100, 0x1


def batch_file(program: str) -> str | None:
    """Its path, if that is what the program is. Windows itself looks only for an .exe, which therefore comes first."""
    if program.lower().rstrip(". ").endswith(_SUFFIXES):
        found = shutil.which(program.rstrip(". "))
    elif not shutil.which(program + ".exe"):
        found = next(filter(None, (shutil.which(program + suffix) for suffix in _SUFFIXES)), None)
    else:
        found = None
    return found and str(Path(found).absolute())


def command_line(arguments: Sequence[str]) -> str:
    shell = os.environ.get("COMSPEC", "cmd.exe")
    return f'"{shell}" /d /v:off /s /c "{" ".join(map(_quoted, arguments))}"'


def _quoted(argument: str) -> str:
    if _NEVER_TEXT.search(argument):
        fix = "Put that text in a template, or name the program that the batch file starts."
        raise InputError(f"a batch file cannot be given \", % or a line break, as in '{shorten(argument)}'. {fix}")
    if _PLAIN.fullmatch(argument):
        return argument
    # A program to which the batch file passes it on would read \" as a quote within the argument.
    last_backslashes = argument[len(argument.rstrip("\\")) :]
    return f'"{argument}{last_backslashes}"'


class _BasicLimits(ctypes.Structure):
    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", ctypes.c_uint32),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", ctypes.c_uint32),
        ("affinity", ctypes.c_size_t),
        ("classes", ctypes.c_uint32 * 2),
    )


class _Limits(ctypes.Structure):
    _fields_ = (("basic", _BasicLimits), ("io", ctypes.c_uint64 * 6), ("memory", ctypes.c_size_t * 4))


def put_in_job(pid: int) -> Callable[[], object] | None:
    """Gives what ends the job, to be called once; so does the end of relcli. None if Windows allows no job."""
    if sys.platform != "win32":
        return None
    kernel = ctypes.WinDLL("kernel32")
    kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = ctypes.c_void_p
    job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
    process = ctypes.c_void_p(kernel.OpenProcess(_SET_QUOTA | _TERMINATE, False, pid))
    limits = _Limits(_BasicLimits(flags=_KILL_ON_CLOSE | _MAY_BREAK_AWAY))
    limited = kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits))
    joined = limited and kernel.AssignProcessToJobObject(job, process)
    kernel.CloseHandle(process)
    if not joined:
        kernel.CloseHandle(job)
        return None

    def end() -> None:
        kernel.TerminateJobObject(job, 1)  # merely closing it would give them the status of a success
        kernel.CloseHandle(job)

    return end
