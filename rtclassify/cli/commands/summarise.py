import contextlib
import sys
from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Files, with_read_options
from rtclassify.errors import InputError


@with_read_options
def command(
    model: flags.ModelFile,
    files: Files,
    reading: Any,
    size: Annotated[int, typer.Option("--bytes", metavar="N", help="Of each message: 11 to 340.")] = 11,
    period: Annotated[float, typer.Option(metavar="SECONDS", help="What each message covers.")] = 900,
    output: flags.OutputTable = "-",
    event: Annotated[
        list[str] | None, typer.Option(metavar="STATE", help="Also send on entering this state. Repeatable.")
    ] = None,
    still: Annotated[
        int, typer.Option(metavar="SECONDS", min=0, help="Also send after this long with no movement.")
    ] = 0,
    lag: flags.Lag = None,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
) -> None:
    """Give the LoRaWAN or satellite messages for a recording.

    These are the bytes that a tag would send. It also says what they cost and what they lose.

    \b
      rtclassify summarise model.json seal.csv --bytes 11 --period 900 -o messages.csv
      rtclassify summarise model.json seal.csv --bytes 50 --period 3600 --event flee -o messages.csv
    """
    from rtclassify.batch.classify import Classification
    from rtclassify.batch.destination import Destination, is_folder
    from rtclassify.batch.summaries import Summarising, with_misfit
    from rtclassify.classifier import checked_lag
    from rtclassify.cli.summary_plan import print_plan
    from rtclassify.model.files import load
    from rtclassify.wire.summary.encoder import SummarySettings
    from rtclassify.wire.summary.scheme import Scheme

    loaded = load(model)
    scheme = Scheme.of(loaded.states, loaded.step_s, loaded.digest)
    scheme.check_plan(size, period)
    if is_folder(output):
        raise InputError(f"{output} is a folder. The messages go in one table, such as messages.csv.")
    if unknown := set(event or ()) - set(loaded.states):
        raise InputError(f"--event {min(unknown)!r} is not one of the states: {', '.join(loaded.states)}.")
    events = frozenset(map(loaded.states.index, event or ()))
    settings = SummarySettings(size=size, period_s=int(period), still_s=still, event_states=events)
    inputs = flags.inputs_of(files, reading, covariates, constants, calibration)
    classification = Classification(
        model=loaded,
        lag=None if lag is None else checked_lag(lag),
        odba=True,
        covariates=inputs.covariate_values(loaded.source.covariates),
        calibration=inputs.tag_calibration(),
    )
    job = Summarising(classification, scheme, with_misfit(settings, loaded))
    outcome = Destination([output]).write(
        job.tabulate,
        inputs.recordings(loaded.source),
        inputs,
        made_with=model,
        settings=(),
        rows_are="messages",
    )
    if job.comparison.summaries:
        with contextlib.redirect_stdout(sys.stderr if output == "-" else sys.stdout):
            print_plan(scheme, size, settings.period_s, job.comparison)
    if outcome:
        typer.echo(outcome, err=True)
