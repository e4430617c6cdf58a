"""The entry point: one parser over all commands, and one way to fail."""

import argparse
import importlib.util
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from binarjax import __version__
from binarjax.errors import DataError, ParameterError
from binarjax.extras import MissingExtraError
from binarjax.io.cache import enable_cache

# Each command is a module with a docstring, `configure(parser)` and `run(args)`.
COMMANDS = ("demo", "fit", "forecast", "compare", "report", "batch", "simulate")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = _Parser(
        "binarjax", description="Fit and forecast count time series that move together.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"binarjax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command", required=True)
    for name in COMMANDS:
        if not importlib.util.find_spec(f"binarjax.cli.{name}"):
            continue
        module = importlib.import_module(f"binarjax.cli.{name}")
        about = module.__doc__ or ""
        command = commands.add_parser(name, help=about.splitlines()[0], description=about, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return 0, or 2 for bad input."""
    args = build_parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            enable_cache()
            args.run(args)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader, such as `head`, has had enough. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (DataError, ParameterError, MissingExtraError, OSError) as error:
            print(f"binarjax: error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"binarjax: warning: {message}", file=sys.stderr)
