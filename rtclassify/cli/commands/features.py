from functools import partial
from typing import Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Files, Label, Labels, with_read_options
from rtclassify.cli.worker_options import Jobs, Scheduler, open_workers


@with_read_options
def command(
    recipe: flags.RecipeOrModel,
    files: Files,
    reading: Any,
    output: flags.Tables = "-",
    table_format: flags.TableFormat = None,
    label: Label = None,
    labels: Labels = None,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Write the features of recordings, a row a step.

    `fit` and `classify` take the table in place of the recordings. With --label, --labels or --label-from,
    each step has its label too.

    \b
      rtclassify features albatross bird.csv -o features.csv
      rtclassify features behaviour ewe.csv --labels boris.csv -o labelled.csv
      rtclassify features model.json collars/ -o features.parquet
      rtclassify features albatross archive/ -o features/ --jobs 8
    """
    from rtclassify.batch.destination import Destination
    from rtclassify.batch.feature_tables import tabulate_steps
    from rtclassify.batch.recipe_files import load_recipe_or_model
    from rtclassify.batch.reduction import reduction_for

    shape, destination = load_recipe_or_model(recipe), Destination([output], table_format)
    with open_workers(jobs, scheduler) as workers:
        inputs = flags.inputs_of(files, reading, covariates, constants, calibration, workers=workers).under(
            shape
        )
        reduction = reduction_for(shape, inputs, every_feature=True)
        recordings, table = inputs.labelled(reduction.source, label, labels)
        labelled = bool(label or labels or inputs.reading.label_from)
        reduction.settle_rate(recordings)
        if outcome := destination.write(
            partial(tabulate_steps, reduction, labelled=labelled, labels=table),
            recordings,
            inputs,
            made_with=recipe,
            settings=(reduction.source, reduction.covariates, labelled, table and table.bouts),
            also_read=[labels] if labels else [],
            rows_are="steps",
            one_kind_of_time=True,  # as the table is to be read again
        ):
            typer.echo(outcome, err=True)
        if table:
            table.check_landing()
