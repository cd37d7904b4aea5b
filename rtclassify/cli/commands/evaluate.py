import json
from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Files, Label, Labels, with_read_options
from rtclassify.cli.tables import print_table
from rtclassify.cli.worker_options import Jobs, Scheduler, open_workers
from rtclassify.errors import import_extra


@with_read_options
def command(
    recipe: flags.RecipeOrModel,
    files: Files,
    reading: Any,
    label: Label = None,
    labels: Labels = None,
    ignored: flags.IgnoredLabels = None,
    mapped: flags.LabelMap = None,
    group: Annotated[
        str,
        typer.Option(metavar="file|folder|tag|COLUMN", help="What to leave out in turn: best, one animal."),
    ] = "file",
    lag: flags.Lag = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    seed: flags.Seed = 0,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Measure accuracy against labels.

    A recipe is fitted to all groups but one and scored on that one, for each in turn. A model is scored as it
    is.

    \b
      rtclassify evaluate behaviour seals/ --label type --ignore-label Other --group folder
      rtclassify evaluate model.json new-seal.csv --label type --json
    """
    from rtclassify.batch.recipe_files import load_recipe_or_model
    from rtclassify.classifier import checked_lag
    from rtclassify.fitting.data.loading import load_dataset
    from rtclassify.fitting.evaluation.scoring import evaluate_dataset
    from rtclassify.fitting.options import FitOptions
    from rtclassify.model.recipe import Recipe

    shape, lag_s = load_recipe_or_model(recipe), None if lag is None else checked_lag(lag)
    if isinstance(shape, Recipe):
        import_extra("scipy", "fit")  # now, rather than after every file has been read
    with open_workers(jobs, scheduler) as workers:
        inputs = flags.inputs_of(files, reading, covariates, constants, calibration, workers=workers)
        data = load_dataset(shape, inputs, flags.labelling_of(label, labels, ignored, mapped, group=group))
        result = evaluate_dataset(shape, data, FitOptions(seed=seed, mapper=workers.mapper), lag_s)
        if as_json:
            print(json.dumps(result))
        else:
            print_evaluation(result)


def seconds(value: float | None) -> str:
    return "full" if value is None else f"{value:g} s"


def print_evaluation(result: dict[str, Any]) -> None:
    how = (
        f"leaving out each of {len(result['by_group'])} groups in turn"
        if result["held_out"]
        else "by the model as it is"
    )
    print(f"{result['steps']:,} labelled steps, {how}. Lag: {seconds(result['lag_s'])}.\n")
    measures = {
        "accuracy": "accuracy",
        "macro_f1": "macro-F1",
        "budget_error": "time budget error",
        "cross_entropy": "cross-entropy",
        "calibration_error": "calibration error",
    }
    rows = [
        [name, *(f"{own[key]:.3f}" if key in own else "" for own in (result, result["viterbi"]))]
        for key, name in measures.items()
    ]
    print_table(["", "each step", "Viterbi"], rows)
    rows = [
        [name, *(f"{count:,}" for count in counts), f"{result['recall'][name]:.3f}"]
        for name, counts in zip(result["states"], result["confusion"], strict=True)
        if name in result["recall"]
    ]
    print_table(["label \\ decision", *result["states"], "recall"], rows)
    rows = [
        [
            seconds(own["lag_s"]),
            seconds(own["delay_s"]),
            *(f"{own[k]:.3f}" for k in ("accuracy", "macro_f1", "viterbi_accuracy")),
        ]
        for own in result["by_lag"]
    ]
    print_table(["lag", "total delay", "accuracy", "macro-F1", "Viterbi"], rows)
    rows = [
        [f"{own['probability']:.2f}", f"{own['accuracy']:.2f}", f"{own['steps']:,}"]
        for own in result["calibration"]
    ]
    print_table(["probability given", "share right", "steps"], rows)
    rows = [[own["group"], f"{own['steps']:,}", f"{own['accuracy']:.3f}"] for own in result["by_group"]]
    print_table(["group", "steps", "accuracy"], rows)
