"""The command line. It only wires the rest together, and each command imports what it needs when it runs."""

import atexit
import gc
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module

import click

from relcli import __version__
from relcli.cli import windows
from relcli.cli.console import give_up, report_error, report_usage
from relcli.cli.status import ANSWERED, INTERRUPTED, status_of
from relcli.errors import shorten
from relcli.methods import METHODS

_SECTIONS = {
    "Start here": ("run", "examples", "check", "report"),
    "Design": ("solve", "sweep", "optimise", "calibrate"),
    "Data and distributions": ("fit", "propagate", "sample"),
    "Other": ("mc", "schema"),
}
_MODULES = {"mc": "run", "schema": "check", "propagate": "sample", **dict.fromkeys(_SECTIONS["Design"], "design")}


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for names in _SECTIONS.values() for name in names]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if (name := cmd_name.replace("optimize", "optimise")) not in self.list_commands(ctx):
            if not ctx.resilient_parsing and (name.lower() in METHODS or name.lower().endswith((".yaml", ".yml"))):
                method = f" --method {name.lower()}" * (name.lower() in METHODS)
                ctx.fail(f"start with a command, as in: relcli run {'FILE' if method else shorten(name)}{method}")
            self.commands = {each: _command(each) for each in self.list_commands(ctx)}  # for click's "did you mean"
            return None
        return _command(name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{name:9}", _command(name).get_short_help_str(70)) for name in names])


def _command(name: str) -> click.Command:
    """It is made only when it is asked for, which saves a short run some milliseconds."""
    command: click.Command = getattr(import_module(f"relcli.cli.{_MODULES.get(name, name)}"), name)
    return command


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="relcli", message="%(prog)s %(version)s")
def cli() -> None:
    """Reliability index and probability of failure of an engineering problem, from a YAML file.

    \b
    Example:
      relcli examples breakwater -o mine.yaml
      relcli run mine.yaml

    Exit status: 0 answered, 2 bad input, 3 no trustworthy answer, 4 --require-beta not met, 130 interrupted.
    """


def invoke(arguments: list[str] | None = None) -> int:
    """Every error becomes a message and an exit status here."""
    typed = sys.argv[1:] if arguments is None else arguments
    try:
        return cli.main(arguments, "relcli", standalone_mode=False, obj=typed) or 0
    except click.ClickException as error:
        report_usage(error)
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except Exception as error:
        # click prints these itself, and does not know how Windows reports a closed pipe.
        if windows.is_closed_pipe(error) and {"-h", "--help", "--version"} & set(typed):
            give_up(sys.stdout)
            return ANSWERED
        report_error(error)
        return status_of(error)


def main() -> None:
    # Starting OpenBLAS's threads nearly doubles NumPy's import time, and they would compete with our own.
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        os.environ.update(OPENBLAS_NUM_THREADS="1", RELCLI_CAPPED_BLAS="1")
    # A batch system, a closed terminal or Ctrl-Break must end a model's processes as Ctrl-C does.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    # Imports make many objects and no garbage, so collecting often, or on the way out, only costs time.
    gc.set_threshold(600_000)
    status = invoke()
    gc.freeze()
    sys.exit(status)


def launch() -> None:
    """The installed command. It skips Python's last act, the freeing of every module: a twentieth of a short run."""
    statuses: list[int] = []

    @atexit.register  # the first to be registered runs last
    def leave() -> None:
        for status in statuses:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            os._exit(status)

    try:
        main()
    except SystemExit as end:
        statuses.extend([end.code] if isinstance(end.code, int) else [])
        raise
