from pathlib import Path
from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Files, Label, Labels, with_read_options
from rtclassify.errors import InputError, import_extra

MOST_STRETCHES = 2000


@with_read_options
def command(
    files: Files,
    reading: Any,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="NEXT.csv", help="Where to write the stretches.")
    ],
    labels: Labels = None,
    label: Label = None,
    ignored: flags.IgnoredLabels = None,
    count: Annotated[
        int, typer.Option("-n", metavar="N", min=1, max=MOST_STRETCHES, help="How many stretches.")
    ] = 40,
    length: Annotated[float, typer.Option(metavar="SECONDS", help="How long each is.")] = 5.0,
    seed: flags.Seed = 0,
    calibration: flags.CalibrationFile = None,
) -> None:
    """Choose the stretches most worth labelling, for labelling from video.

    Fill in the labels, and the table is one for `fit --labels`. Given the labels so far, it seeks out doubt
    and rare behaviours.

    \b
      rtclassify suggest collars/ -n 40 -o first.csv
      rtclassify suggest collars/ --labels first.csv -n 20 -o second.csv
    """
    if not 0 < length <= 86_400:
        raise InputError(f"--length is {length:g}. Give the seconds of each stretch, such as 5.")
    import_extra("sklearn", "fit")
    from rtclassify.fitting.suggestion.tables import check_unfilled, suggested_sheet
    from rtclassify.recordings.labels.sheet import write_sheet

    check_unfilled(Path(output))
    inputs = flags.inputs_of(files, reading, None, None, calibration)
    sheet = suggested_sheet(inputs, flags.labelling_of(label, labels, ignored, None), count, length, seed)
    write_sheet(output, sheet, [*files, *inputs.side_files(), *([labels] if labels else [])])
    found = len(sheet.spans)
    lack = f" There was no room for {count}." if found < count else ""
    typer.echo(f"Wrote {found} stretch{'es' * (found != 1)} to {output}.{lack}", err=True)
