"""The command line: one thin module a command. Each imports the heavy libraries only when it runs."""

import atexit
import gc
import importlib
import sys
from collections.abc import Sequence

import typer

from hdrvideo.cli import console
from hdrvideo.cli.command import command_class, summary
from hdrvideo.cli.groups import with_groups
from hdrvideo.errors import HdrVideoError
from hdrvideo.interrupts import STOPS, terminable

COMMANDS = (
    "demo",
    "live",
    "convert",
    "merge",
    "tonemap",
    "expand",
    "play",
    "calibrate",
    "lut",
    "bench",
    "doctor",
)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        atexit.register(gc.freeze)  # or Python spends a third of a second collecting numba on its way out
    arguments = [*(word.lower() for word in arguments[:1]), *arguments[1:]]
    wanted = [name for name in COMMANDS if name in arguments[:1]] or COMMANDS
    with console.logging_to_stderr(), terminable():
        try:
            _application(wanted)(arguments, prog_name="hdrvideo")
        except HdrVideoError as error:
            console.refuse(error)
            sys.exit(1)
        except MemoryError:
            console.refuse("out of memory; try a smaller picture or fewer exposures")
            sys.exit(1)
        except SystemExit as stop:
            if stop.code in [128 + number for number in STOPS]:
                console.refuse("stopped before the end")
            raise


def _application(commands: Sequence[str]) -> typer.Typer:
    application = typer.Typer(
        add_completion=True,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    application.callback()(_top)
    for name in commands:
        function, sections = with_groups(getattr(importlib.import_module(f"hdrvideo.cli.{name}"), name))
        application.command(name, cls=command_class(function, sections), short_help=summary(function))(
            function
        )
    return application


def _top(
    version: bool = typer.Option(
        False, "--version", help="Print the version.", is_eager=True, callback=console.print_version
    ),
) -> None:
    """Real-time HDR video from alternating exposures.

    \b
    Example:
      hdrvideo demo
      hdrvideo convert bracketed.mp4 -o merged.mp4
    """
