"""The entry point: finds the commands, and turns users' errors into one plain message."""

import atexit
import gc
import importlib
import io
import logging
import os
import pkgutil
import struct
import sys
from typing import Annotated

import typer

from rtclassify.cli import commands
from rtclassify.cli.signals import end_on_signals
from rtclassify.cli.usage import Command, Commands
from rtclassify.errors import InputError

HELP = """Turn accelerometer streams from animal tags into behaviour, live or from files.

\b
  rtclassify demo
  rtclassify view seal.csv
  rtclassify fit behaviour seal.csv --labels seal-labels.csv -o model.json
  rtclassify classify model.json seal.csv -o states.csv
  rtclassify run model.json --serial /dev/ttyUSB0
  rtclassify firmware model.json -o tag/
"""


def print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rtclassify {version('rtclassify')}")
        raise typer.Exit


def build_app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        cls=Commands,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )

    @app.callback(help=HELP)
    def options(
        version: Annotated[
            bool, typer.Option("--version", callback=print_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None: ...

    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    if arguments and arguments[0] in names:
        names = arguments[:1]
    for name in names:
        app.command(name, cls=Command)(importlib.import_module(f"{commands.__name__}.{name}").command)
    return app


def main() -> None:
    if struct.calcsize("P") < 8:
        sys.exit("rtclassify needs a 64-bit system. On a Raspberry Pi, install Raspberry Pi OS (64-bit).")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a tag's name may be beyond the terminal's alphabet
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("rtclassify").setLevel(logging.INFO)
    end_on_signals()
    atexit.register(gc.freeze)  # searching all that was imported for garbage is a sixth of a short command
    try:
        build_app(sys.argv[1:])(prog_name="rtclassify")
    except InputError as error:
        sys.exit(f"Error: {error}")
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}")
