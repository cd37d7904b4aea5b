from typing import Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Files, with_read_options


@with_read_options
def command(
    recipe: flags.RecipeOrModel,
    files: Files,
    reading: Any,
    output: flags.Table = "-",
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
) -> None:
    """Write the features of recordings, a row a step.

    `fit` and `classify` take the table in place of the recordings.

    \b
      rtclassify features albatross bird.csv -o features.csv
      rtclassify features model.json collars/ -o features.parquet
    """
    from rtclassify.batch.features import reduction_for
    from rtclassify.batch.recipe_files import load_recipe_or_model
    from rtclassify.progress import tracked
    from rtclassify.recordings.output import open_table_writer

    shape, inputs = (
        load_recipe_or_model(recipe),
        flags.inputs_of(files, reading, covariates, constants, calibration),
    )
    reduction, count = reduction_for(shape, inputs, every_feature=True), 0
    recordings = inputs.recordings(reduction.source, inputs.options(getattr(shape, "reading", {})))
    with open_table_writer(
        output, [recipe, *inputs.side_files(), *(each.path for each in recordings)]
    ) as writer:
        for recording in tracked(recordings, "Reading", len(recordings) * (output != "-")):
            for part in reduction.run(recording):
                writer.write(columns := reduction.columns(part))
                count += len(columns["time"])
    if output != "-":
        typer.echo(f"Wrote {count:,} steps to {output}.", err=True)
