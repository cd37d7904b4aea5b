from contextlib import ExitStack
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
    output: flags.Table = "-",
    lag: flags.Lag = None,
    viterbi: Annotated[
        bool, typer.Option("--viterbi", help="Take states from the likeliest path, not each moment alone.")
    ] = False,
    residuals: Annotated[
        bool, typer.Option("--residuals", help="Add log densities and pseudo-residuals.")
    ] = False,
    dives: Annotated[str | None, typer.Option(metavar="OUT", help="Also write a table of dives.")] = None,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
) -> None:
    """Classify recordings, with the answers that a live station gives.

    \b
      rtclassify classify model.json seal.csv -o states.csv
      rtclassify classify model.json collars/ -o herd.parquet --lag full
      rtclassify classify whale.json whale.csv -o states.csv --dives dives.csv
    """
    from rtclassify.batch.classify import Classification
    from rtclassify.classifier import checked_lag
    from rtclassify.model.files import load
    from rtclassify.progress import tracked
    from rtclassify.recordings.output import open_table_writer

    loaded, inputs = load(model), flags.inputs_of(files, reading, covariates, constants, calibration)
    if dives and (not loaded.dives or dives == output):
        raise InputError(
            "--dives needs a model of dives, such as the whale recipe gives, and a file of its own."
        )
    job = Classification(
        model=loaded,
        lag=None if lag is None else checked_lag(lag),
        viterbi=viterbi,
        residuals=residuals,
        covariates=inputs.covariate_values(loaded.source.covariates),
        calibration=inputs.tag_calibration(),
    )
    recordings, count = inputs.recordings(loaded.source), 0
    read = [model, *inputs.side_files(), *(recording.path for recording in recordings)]
    with ExitStack() as stack:
        writer = stack.enter_context(open_table_writer(output, read))
        dive_writer = stack.enter_context(open_table_writer(dives, read)) if dives else None
        for recording in tracked(recordings, "Classifying", len(recordings) * (output != "-")):
            for part in job.run(recording):
                writer.write(job.decision_columns(part))
                count += len(part.decisions)
                if dive_writer:
                    dive_writer.write(job.dive_columns(part))
    if not count:
        typer.echo("No step could be classified. See what was read with `rtclassify inspect`.", err=True)
    elif output != "-":
        typer.echo(f"Wrote {count:,} decisions to {output}.", err=True)
