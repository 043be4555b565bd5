"""Run a command: results to standard output, and one line for each warning or error to standard error."""

import atexit
import gc
import io
import json
import os
import re
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .. import __version__
from ..core.checks import InputError
from ..support.display import printable
from . import design, homogenize, identify, select, simulate

# Exit codes. The last two are a shell's for a process that a signal ended: 128 plus the signal's number.
SUCCESS = 0
BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141

COMMANDS = {"simulate": simulate, "identify": identify, "homogenize": homogenize, "design": design, "select": select}


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 on success, 2 for input that cannot be used, and 130 on an interrupt."""
    atexit.register(gc.freeze)  # Or Python searches all its modules for garbage as it exits, which takes 0.3 s.
    _prepare_streams()
    try:
        _print(_run(arguments))
        return SUCCESS
    except InputError as error:
        message = str(error)
    except np.linalg.LinAlgError:
        message = "The equations are numerically singular. Lower the contrast, or check the numbers' units."
    except MemoryError:
        message = "The machine ran out of memory. Use a smaller problem, or fewer workers."
    except KeyboardInterrupt:
        print("effcoef: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        return BROKEN_PIPE
    print(f"effcoef: error: {printable(message)}", file=sys.stderr)
    return BAD_INPUT


def _prepare_streams() -> None:
    """Write UTF-8 whatever the console's code page, since a load may hold θ."""
    if sys.stderr is None:
        sys.stderr = io.StringIO()  # With it closed, print would put warnings among the results.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")


def _print(text: str) -> None:
    if sys.stdout is None:
        raise InputError("Standard output is closed, so the result has nowhere to go. Send it to a file.")
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python complains again as it exits.
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"Cannot write the result: {error.strerror}. Send it somewhere else.") from None


class Parser(ArgumentParser):
    """Reports a mistake in one line, and takes -1e-3 or -1,0,2 for a value, not for an option."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.rstrip('.')}. See '{self.prog} --help'.")


def _parser() -> Parser:
    parser = Parser(
        prog="effcoef",
        description="The effective conductivity of a heterogeneous material, from energies measured on its boundary.",
        epilog="Try: effcoef simulate periodic --eps 0.1 | effcoef identify -",
    )
    parser.add_argument("--version", action="version", version=f"effcoef {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command", required=True)
    for name, command in COMMANDS.items():
        example = f"Example: effcoef {name} {command.EXAMPLE}"
        subparser = subparsers.add_parser(name, help=command.__doc__, description=command.__doc__, epilog=example)
        command.add_options(subparser)
    return parser


def _run(arguments: Sequence[str] | None) -> str:
    """The text that a command line prints. Each warning goes to standard error as it arises, and into any JSON."""
    said: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.append(str(message))
            print(f"effcoef: warning: {printable(str(message))}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # Some packages' are UserWarnings too.
        warnings.showwarning = show
        options = _parser().parse_args(arguments)
        output = COMMANDS[options.command].run(options)
    if isinstance(output, str):
        return output.rstrip("\n")
    every_warning = list(dict.fromkeys([*said, *output.get("warnings", ())]))
    return json.dumps(output | {"warnings": every_warning}, default=lambda array: array.tolist(), allow_nan=False)
