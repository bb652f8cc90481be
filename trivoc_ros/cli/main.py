"""The `trivoc` executable: parses the command line, and turns errors into one line each."""

from __future__ import annotations

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from trivoc_ros import __version__
from trivoc_ros.cli import calibrate, demo, mapping, register, replay, solve, stitch
from trivoc_ros.cli.notes import say
from trivoc_ros.cli.report import BAD_INPUT, INTERRUPTED
from trivoc_ros.errors import InputError, MissingDependencyError
from trivoc_ros.files.baseline import FORMAT_VERSION
from trivoc_ros.messages.outcome import INVALID_INPUT

SUBCOMMANDS = {
    "demo": demo,
    "solve": solve,
    "register": register,
    "replay": replay,
    "map": mapping,
    "stitch": stitch,
    "calibrate": calibrate,
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help.")


def build_parser() -> Parser:
    # Without abbreviations, a new flag can never break an old script.
    parser = Parser(
        prog="trivoc",
        description="Point-cloud registration that says when it does not know.",
        epilog="Exit status: 0 for a trusted pose, 1 for none, 2 for bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"trivoc {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in SUBCOMMANDS.items():
        summary = (module.__doc__ or "").partition(": ")[2]
        subparser = subparsers.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        subparser.add_argument("--json", action="store_true", help="print JSON and nothing else")
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    try:
        arguments = build_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(str(message))
            status: int = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as after `| head`
        _discard_output()
        return INTERRUPTED
    except KeyboardInterrupt:
        return INTERRUPTED
    except (InputError, MissingDependencyError, OSError) as error:
        reason = " ".join(str(error).split())
    except MemoryError:
        reason = "There is not enough memory; thin the input, or lower --max-matches."
    try:
        sys.stdout.flush()
    except OSError as error:
        _discard_output()
        reason = f"Standard output cannot be written ({error.strerror}); send it elsewhere."
    say(f"trivoc: {reason}")
    if "--json" in argv:
        record = {"format_version": FORMAT_VERSION, "status": INVALID_INPUT, "reason": reason}
        try:
            print(json.dumps(record | {"transform": None}), flush=True)
        except OSError:
            _discard_output()
    return BAD_INPUT


def _discard_output() -> None:
    """Otherwise Python tries again to write it on exit, and prints that error too."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
