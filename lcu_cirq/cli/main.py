"""`lcu-cirq`: its arguments and its manners in a terminal. `commands` does the work."""

import argparse
import codecs
import contextlib
import io
import os
import sys
import unicodedata
from collections.abc import Sequence

from lcu_cirq import __version__

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # As a shell reports SIGINT and SIGPIPE.
_SPELLED = {"±": "+/-", "×": "x", "·": "*", "−": "-", "…": "...", "∞": "inf", "µ": "u", "²": "^2"}


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status. Only its result goes to standard output."""
    codecs.register_error("lcu_cirq.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="lcu_cirq.spell")
    options, output = _parser().parse_args(argv), _Output()
    try:
        # Imported this late so that --help does not wait for Cirq.
        from lcu_cirq.cli import commands

        with contextlib.redirect_stdout(sys.stderr), commands.warnings_once() as said:
            getattr(commands, options.command)(options, output.show, said)
    except KeyboardInterrupt:
        return _fail(f"interrupted.{_how_to_resume(options)}", _INTERRUPTED)
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        return _fail(f"error: {_describe(error)}", 1)
    return _PIPE_CLOSED if output.is_closed else 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lcu-cirq",
        description="Estimate non-unitary functions of a Hamiltonian from time evolutions on Cirq.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    run, plan, check, status, export = (
        commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        for name, purpose in {
            "run": "run a job, and print its estimate",
            "plan": "print what a job would cost, and run nothing",
            "check": "print what a processor offers today, and submit nothing",
            "status": "print a stored run's progress and its estimate so far",
            "export": "write a stored run's readings to a file",
        }.items()
    )
    for command in (run, plan):
        command.add_argument("job", metavar="JOB", help="a TOML job file")
    check.add_argument("config", metavar="CONFIG", help="a device config's file, or shipped name")
    for command in (status, export):
        command.add_argument("store", metavar="STORE", help="a file made by run --store")
    export.add_argument("file", metavar="FILE", help="a .csv or .json file")
    for command in (run, plan, check, status):
        command.add_argument("--json", action="store_true", help="print one JSON object")
    run.add_argument("--store", metavar="FILE", help="save each batch here; run again to resume")
    run.add_argument("--plot", metavar="FILE", help="save a picture, such as a .png, .pdf or .svg")
    run.set_defaults(is_real=False)  # Until the job file is read.
    where = run.add_mutually_exclusive_group()
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    where.add_argument("--workers", metavar="N", type=int, help="run on N local processes")
    for command in (run, plan):
        command.add_argument("--seed", metavar="N", type=int, help="replace the job's seed")
    return parser


def _describe(error: Exception) -> str:
    if isinstance(error, ValueError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer qubits or points."
    return f"{type(error).__name__}: {error}"


def _how_to_resume(options: argparse.Namespace) -> str:
    if options.command != "run":
        return ""
    if options.store is None and not options.is_real:
        return " Nothing was saved. With --store FILE, the same command would resume."
    store = options.store or "this job's default store"
    return f" Finished batches are in {store}. Run the same command to resume."


def _fail(message: str, status: int) -> int:
    with contextlib.suppress(OSError):
        print(f"lcu-cirq: {message}", file=sys.stderr, flush=True)
    return status


class _Output:
    """Standard output, for the result. A command goes on to its end if the reader has left."""

    def __init__(self) -> None:
        self._stream, self.is_closed = sys.stdout, False

    def show(self, text: str) -> None:
        try:
            print(text, file=self._stream, flush=True)
        except OSError as error:
            # Python would try the same write again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if not isinstance(error, BrokenPipeError):
                raise
            self.is_closed = True


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Stands in for a character that the terminal cannot show: τ becomes tau."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    _, greek, letter = unicodedata.name(character, "").partition("GREEK SMALL LETTER ")
    spelled = letter.lower() if greek else _SPELLED.get(character, ascii(character)[1:-1])
    return spelled, error.start + 1
