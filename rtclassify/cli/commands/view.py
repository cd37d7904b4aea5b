import logging
import os
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Label, with_read_options

SWITCH_INTERVAL_S = 0.001  # so that a zoom does not wait long for the thread that is fitting


@with_read_options
def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders, or a station's state directory.")
    ],
    reading: Any,
    model: Annotated[
        Path | None, typer.Option(metavar="MODEL.json", help="Show this model's states under the signal.")
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="The labels to show and add to. Default: NAME-labels.csv, here."),
    ] = None,
    label: Label = None,
    video: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this beside the signal.")] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="MODEL.json", help="For Save. Default: NAME-model.json, here."
        ),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Listen here, and open no browser. Default: any free port."),
    ] = None,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
) -> None:
    """Look at recordings in the browser, label them, and fit a model.

    \b
      rtclassify view vulture.csv
      rtclassify view collars/ --model model.json
      rtclassify view seal.csv --video seal.mp4 --labels boris.csv
    """
    import msgspec

    from rtclassify.model.files import load
    from rtclassify.workbench.files import choose_files
    from rtclassify.workbench.server import loopback_address, serve
    from rtclassify.workbench.session import Session

    loopback_address(http or "0")
    chosen = choose_files(files, labels, output, video, as_written=reading.labels_offset is None)
    inputs = flags.inputs_of(
        files, msgspec.structs.replace(reading, label=label), covariates, constants, calibration
    )
    warn_once()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    session = Session(inputs, chosen, load(model) if model else None)
    try:
        session.wait_until_visible()
        with serve(session, http or "0") as url:
            typer.echo(f"The page is at {url}\nLabels are saved in {chosen.labels}. Ctrl-C stops.", err=True)
            if http is None:
                open_browser(url)
            while True:
                time.sleep(3600)
    except KeyboardInterrupt:
        if session.shown and session.saved_revision != session.model_revision:
            typer.echo("\nThe model was not saved. The labels were, and Fit makes it again.", err=True)
    finally:
        session.jobs.close()


def open_browser(url: str) -> None:
    """Without a desktop, a text browser would take over the terminal."""
    import webbrowser

    if sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
        webbrowser.open(url)


def warn_once() -> None:
    """Each file is read again for its features, and would repeat its warnings."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        known = record.levelno == logging.WARNING and record.getMessage() in said
        said.add(record.getMessage())
        return not known

    for handler in logging.getLogger().handlers:
        handler.addFilter(is_new)
