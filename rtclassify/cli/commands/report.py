from pathlib import Path
from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Label, Labels, with_read_options
from rtclassify.errors import InputError, import_extra


@with_read_options
def command(
    model: flags.ModelFile,
    reading: Any,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="REPORT.html", help="Where to write the page.")
    ],
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE...]", help="Recordings to check it on. Without any, only the model."),
    ] = None,
    label: Label = None,
    labels: Labels = None,
    ignored: flags.IgnoredLabels = None,
    mapped: flags.LabelMap = None,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
) -> None:
    """Write a web page that shows a model, and how well it fits.

    \b
      rtclassify report model.json collar.csv -o report.html
      rtclassify report seal.json seals/ --label type -o report.html
      rtclassify report model.json -o parameters.html
    """
    for module in ("scipy", "matplotlib"):
        import_extra(module, "fit")
    from rtclassify.atomic import atomic_output
    from rtclassify.fitting.data.loading import load_dataset
    from rtclassify.model.files import load
    from rtclassify.report.context import Context, Decoded
    from rtclassify.report.page import render

    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The output is {output}. A report is a web page: give a name that ends in .html.")
    loaded, inputs = load(model), flags.inputs_of(files or [], reading, covariates, constants, calibration)
    with atomic_output(output, [model, *inputs.side_files(), *inputs.files]) as temporary:
        context = Context(loaded)
        if files:
            data = load_dataset(loaded, inputs, flags.labelling_of(label, labels, ignored, mapped))
            context = Context(loaded, Decoded(loaded, data), inputs)
        temporary.write_text(render(context, f"Report on {model.name}"), encoding="utf-8")
    print(f"Wrote {output}. Open it in a browser.")
