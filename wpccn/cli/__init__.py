"""The command line: argument parsing and printing only. Commands import what they need as they run."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

import wpccn
from wpccn.cli import checking, networks, solving, studies
from wpccn.cli.arguments import note_repeats
from wpccn.cli.output import Exit
from wpccn.cli.problems import with_truth_values
from wpccn.cli.quantities import without_units
from wpccn.support.console import tell
from wpccn.support.errors import InputError, InputNote, SolverError

_app = typer.Typer(
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "solve": solving.solve,
    "compare": solving.compare,
    "generate": networks.generate,
    "import": networks.import_table,
    "convert": networks.convert,
    "export": networks.export,
    "check": checking.check,
    "verify": checking.verify,
    "doctor": checking.doctor,
    "study": studies.study,
    "trial": studies.trial,
}
for _name, _command in _COMMANDS.items():
    _app.command(_name)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"wpccn {wpccn.__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Proven optimal schedules for wireless powered cooperative networks.

    A number may have its unit, as in --time-limit 10s, --gap 1% or --ap-power-w 30dBm.

    Exit codes: 0 done, 1 a check failed, 2 bad input, 3 infeasible, 4 a solver is missing or failed.
    """
    commands = context.command.commands  # type: ignore[attr-defined]
    note_repeats(sys.argv[1:], commands[context.invoked_subcommand])


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("wpccn").setLevel(logging.INFO)
    logging.getLogger("wpccn").filters[:] = [lambda record: bool(tell(record.getMessage()))]  # type: ignore[func-returns-value]
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputNote)
        tell_once = cache(tell)
        warnings.showwarning = lambda message, *_, **__: tell_once(f"note: {message}")
        try:
            _app(without_units(with_truth_values(sys.argv[1:])), prog_name="wpccn")
        except InputError as error:
            _fail(str(error), Exit.BAD_INPUT)
        except SolverError as error:
            _fail(str(error), Exit.SOLVER)
        except MemoryError:
            _fail("out of memory: the input is too large for this machine", Exit.BAD_INPUT)


def _fail(message: str, code: Exit) -> None:
    tell(f"error: {message}")
    try:
        sys.stdout.flush()
    except OSError:  # or Python would try again as it exits, and print a traceback
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)
