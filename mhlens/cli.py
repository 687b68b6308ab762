"""The ``mhlens`` command: parse the arguments, run a subcommand, report errors in one line."""

import argparse
import importlib
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from . import _commands
from ._version import VERSION


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mhlens", description="McMillan-Hénon lenses for xtrack.")
    parser.add_argument("--version", action="version", version=f"mhlens {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(_commands.__path__):
        if not found.name.startswith("_"):
            module = importlib.import_module(f"{_commands.__name__}.{found.name}")
            text = module.__doc__ or found.name
            command = commands.add_parser(found.name, help=text.splitlines()[0], description=text)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"mhlens: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    import matplotlib

    args = _parser().parse_args(argv)
    if not getattr(args, "opens_window", False):
        matplotlib.use("Agg")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args.run(args)
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        print("mhlens: error:", *str(error).split(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("mhlens: interrupted", file=sys.stderr)
        return 130
    finally:
        _commands.release(args)
    return 0
