"""The ``paleocal`` command. Each module in ``commands`` is one subcommand, run by its function ``command``."""

import os
import pkgutil
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from paleocal._version import __version__
from paleocal.cli import commands
from paleocal.errors import PaleocalError


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"paleocal {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Calibrate climate proxies with errors in all variables. Start with: paleocal demo"""


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 on success, 1 for bad input, 2 for bad usage, 130 when interrupted."""
    # A batch system's SIGTERM then unwinds like Ctrl-C, which removes unfinished files.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            build_app()(args=arguments, prog_name="paleocal")
    except Exception as error:
        if os.environ.get("PALEOCAL_DEBUG"):
            raise
        expected = isinstance(error, PaleocalError | OSError)
        advice = "" if expected else f" (an unexpected {type(error).__name__}; PALEOCAL_DEBUG=1 shows where)"
        print(f"Error: {error}{advice}", file=sys.stderr)
        sys.exit(1)
    finally:
        signal.signal(signal.SIGTERM, previous)
