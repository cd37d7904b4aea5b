from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Files, with_read_options
from rtclassify.cli.worker_options import Jobs, Scheduler, open_workers
from rtclassify.errors import InputError


@with_read_options
def command(
    model: flags.ModelFile,
    files: Files,
    reading: Any,
    output: flags.Tables = "-",
    table_format: flags.TableFormat = None,
    lag: flags.Lag = None,
    viterbi: Annotated[
        bool, typer.Option("--viterbi", help="Take states from the likeliest path, not each moment alone.")
    ] = False,
    residuals: Annotated[
        bool, typer.Option("--residuals", help="Add log densities and pseudo-residuals.")
    ] = False,
    coarse_probs: Annotated[
        bool, typer.Option("--coarse-probs", help="Add the probability of each dive type or main state.")
    ] = False,
    dives: Annotated[str | None, typer.Option(metavar="OUT", help="Also write a table of dives.")] = None,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Classify recordings, with the answers that a live station gives.

    \b
      rtclassify classify model.json seal.csv -o states.csv
      rtclassify classify model.json collars/ -o herd.parquet --lag full
      rtclassify classify model.json archive/ -o states/ --jobs 8
      rtclassify classify whale.json whale.csv -o states.csv --dives dives.csv
    """
    from rtclassify.batch.classify import Classification
    from rtclassify.batch.destination import Destination
    from rtclassify.classifier import checked_lag
    from rtclassify.model.files import load

    loaded, destination = load(model), Destination([output, *([dives] if dives else [])], table_format)
    if dives and not loaded.dives:
        raise InputError("--dives needs a model of dives, such as the whale recipe gives.")
    with open_workers(jobs, scheduler) as workers:
        inputs = flags.inputs_of(files, reading, covariates, constants, calibration, workers=workers)
        job = Classification(
            model=loaded,
            lag=None if lag is None else checked_lag(lag),
            viterbi=viterbi,
            residuals=residuals,
            covariates=inputs.covariate_values(loaded.source.covariates),
            calibration=inputs.tag_calibration(),
            coarse_probs=coarse_probs,
            dives=bool(dives),
        )
        settings = (loaded.digest, job.lag, viterbi, residuals, coarse_probs)
        recordings = inputs.recordings(loaded.source)
        if outcome := destination.write(
            job.tabulate, recordings, inputs, made_with=model, settings=settings, rows_are="decisions"
        ):
            typer.echo(outcome, err=True)
