"""The flags that commands which apply or fit a model share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtclassify.errors import InputError

if TYPE_CHECKING:
    from rtclassify.batch.inputs import Inputs
    from rtclassify.fitting.data.loading import Labelling

ModelFile = Annotated[Path, typer.Argument(metavar="MODEL.json", help="A model, as `fit` writes.")]
RecipeOrModel = Annotated[str, typer.Argument(metavar="RECIPE|MODEL.json", help="See `rtclassify recipes`.")]
OutputTable = Annotated[
    str,
    typer.Option("--output", "-o", metavar="OUT", help="A .csv, .csv.gz or .parquet file. Default: print."),
]
Tables = Annotated[
    str,
    typer.Option(
        "--output",
        "-o",
        metavar="OUT",
        help="A .csv, .csv.gz or .parquet file, or FOLDER/ for a table for each input. Default: print.",
    ),
]
TableFormat = Annotated[
    str | None, typer.Option("--format", metavar="csv|csv.gz|parquet", help="Of the tables in a FOLDER/.")
]
Lag = Annotated[
    str | None,
    typer.Option(
        metavar="SECONDS|full", help="How much later data each decision uses. Default: the model's."
    ),
]
Covariates = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table of wind, tide and so on, by time.")
]
Constants = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A covariate that is constant. Repeatable."),
]
CalibrationFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The tag's, as `calibrate` writes.")
]
IgnoredLabels = Annotated[
    list[str] | None, typer.Option("--ignore-label", metavar="NAME", help="Treat as unlabelled. Repeatable.")
]
LabelMap = Annotated[
    list[str] | None, typer.Option("--map", metavar="LABEL=STATE", help="Rename or merge labels. Repeatable.")
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same result.")]


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    for text in given or ():
        if "=" not in text:
            raise InputError(f"{flag} is {text!r}. Write two parts with = between them.")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in given or ())}


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def inputs_of(
    files: list[str],
    reading: Any,
    covariates: Path | None,
    constants: list[str] | None,
    calibration: Path | None,
    **more: Any,
) -> "Inputs":
    from rtclassify.batch.inputs import Inputs

    values = {name: number_or_text(text) for name, text in pairs("--set", constants).items()}
    return Inputs(
        files=files, reading=reading, covariates=covariates, constants=values, calibration=calibration, **more
    )


def labelling_of(
    label: str | None, labels: str | None, ignored: list[str] | None, mapped: list[str] | None, **more: Any
) -> "Labelling":
    from rtclassify.fitting.data.loading import Labelling

    return Labelling(column=label, table=labels, ignore=ignored or (), states=pairs("--map", mapped), **more)
