"""Fitting and evaluating from Python. The arguments are the commands' flags."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from rtclassify.batch.inputs import Inputs
from rtclassify.batch.recipe_files import load_recipe, load_recipe_or_model
from rtclassify.errors import InputError
from rtclassify.fitting.data.loading import Labelling, load_dataset
from rtclassify.fitting.evaluation.scoring import evaluate_dataset
from rtclassify.fitting.methods import fit_dataset, starting_from
from rtclassify.fitting.options import FitOptions
from rtclassify.fitting.provenance import with_provenance
from rtclassify.model.files import load
from rtclassify.model.model import Model
from rtclassify.recordings.options import ReadOptions
from rtclassify.schema import explain

Files = str | Path | Sequence[str | Path]


def described(
    files: Files,
    *,
    label: str | None = None,
    labels: str | Path | None = None,
    ignore_labels: str | Sequence[str] = (),
    label_map: Mapping[str, str] | None = None,
    unsupervised: bool = False,
    group: str = "file",
    covariates: str | Path | None = None,
    constants: Mapping[str, float | str] | None = None,
    calibration: str | Path | None = None,
    **reading: Any,
) -> tuple[Inputs, Labelling]:
    try:
        options = msgspec.convert(reading, ReadOptions)
    except msgspec.ValidationError as error:
        raise InputError(explain(error, ReadOptions)) from None
    files = [files] if isinstance(files, str | Path) else list(files)
    ignore = [ignore_labels] if isinstance(ignore_labels, str) else ignore_labels
    return (
        Inputs(
            files=files,
            reading=options,
            covariates=covariates,
            constants=constants or {},
            calibration=calibration,
        ),
        Labelling(
            column=label,
            table=labels,
            ignore=ignore,
            states=label_map or {},
            unsupervised=unsupervised,
            group=group,
        ),
    )


def fit(
    recipe: str | Path,
    files: Files,
    *,
    states: int | None = None,
    seed: int = 0,
    semi_supervised: bool = False,
    init: str | Path | Model | None = None,
    fix: str | Sequence[str] = (),
    optimum: int = 1,
    starts: int | None = None,
    **options: Any,
) -> Model:
    """Fit a recipe, built in or a TOML file, to recordings. docs/python.md lists the further options."""
    if starts is not None and not 1 <= starts <= 1000:
        raise InputError(f"starts is {starts}. Give a number from 1 to 1000.")
    start, held = (
        init if init is None or isinstance(init, Model) else load(init),
        (fix,) if isinstance(fix, str) else tuple(fix),
    )
    shape = starting_from(load_recipe(recipe), start)
    shape = msgspec.structs.replace(shape, starts=starts or shape.starts)
    inputs, labelling = described(files, **options)
    data = load_dataset(shape, inputs, labelling)
    model = fit_dataset(
        shape,
        data,
        FitOptions(
            states=states, seed=seed, semi_supervised=semi_supervised, init=start, fix=held, optimum=optimum
        ),
    )
    given = {"states": states, "seed": seed, "semi_supervised": semi_supervised, "init": init, "fix": fix}
    given |= {"optimum": optimum > 1 and optimum, "starts": starts}
    keywords = {name: value for name, value in given.items() if value} | options
    arguments = [as_code(recipe), as_code(files), *(f"{name}={as_code(v)}" for name, v in keywords.items())]
    others = [recipe, *inputs.side_files(), labelling.table, None if isinstance(init, Model) else init]
    return with_provenance(
        model, f"rtclassify.fit({', '.join(arguments)})", seed, [part.file for part in data.parts], others
    )


def as_code(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_code, value))}]"
    return repr(str(value) if isinstance(value, Path) else value)


def evaluate(
    recipe_or_model: str | Path | Model,
    files: Files,
    *,
    lag: float | str | None = None,
    seed: int = 0,
    **options: Any,
) -> dict[str, Any]:
    """What `rtclassify evaluate --json` prints. The further options are those of `fit`, and `group`."""
    shape = recipe_or_model if isinstance(recipe_or_model, Model) else load_recipe_or_model(recipe_or_model)
    return evaluate_dataset(
        shape, load_dataset(shape, *described(files, **options)), FitOptions(seed=seed), lag
    )
