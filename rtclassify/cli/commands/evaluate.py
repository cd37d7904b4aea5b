import json
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Files, Label, Labels, with_read_options
from rtclassify.cli.tables import print_table
from rtclassify.cli.worker_options import Jobs, Scheduler, open_workers
from rtclassify.errors import InputError, import_extra

NOTABLE_LOSS = 0.05  # of macro-F1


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
    turned: Annotated[
        bool,
        typer.Option("--turned", help="Also score the recordings as tilted and turned tags would give them."),
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PAGE.html", help="Also write a web page.")
    ] = None,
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
      rtclassify evaluate behaviour:loose cows/ --group folder --turned -o held-out.html
      rtclassify evaluate model.json new-seal.csv --label type --json
    """
    from rtclassify.atomic import atomic_output
    from rtclassify.batch.recipe_files import load_recipe_or_model
    from rtclassify.classifier import checked_lag
    from rtclassify.fitting.data.loading import load_dataset
    from rtclassify.fitting.evaluation.scoring import evaluate_dataset
    from rtclassify.fitting.options import FitOptions
    from rtclassify.model.recipe import Recipe

    shape, lag_s = load_recipe_or_model(recipe), None if lag is None else checked_lag(lag)
    if isinstance(shape, Recipe) or turned or output:
        import_extra("scipy", "fit")  # now, rather than after every file has been read
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The output is {output}. It is a web page: give a name that ends in .html.")
    if output:
        import_extra("matplotlib", "fit")
    with open_workers(jobs, scheduler) as workers:
        inputs = flags.inputs_of(files, reading, covariates, constants, calibration, workers=workers)
        labelling = flags.labelling_of(label, labels, ignored, mapped, group=group)
        read = [recipe, *inputs.side_files(), *files, *filter(None, [labels])]
        with atomic_output(output, read) if output else nullcontext() as temporary:
            data, copies = load_dataset(shape, inputs, labelling), None
            if turned:
                from rtclassify.fitting.evaluation.turning import turned_copies

                copies = turned_copies(shape, inputs, labelling, data, seed)
            result = evaluate_dataset(
                shape, data, FitOptions(seed=seed, mapper=workers.mapper), lag_s, copies
            )
            if temporary:
                from rtclassify.report.evaluation import render_evaluation

                page = render_evaluation(result, f"Evaluation of {shape.name or recipe}")
                temporary.write_text(page, encoding="utf-8")
        if as_json:
            print(json.dumps(result))
        else:
            print_evaluation(result)
    if output:
        typer.echo(f"Wrote {output}. Open it in a browser.", err=True)


def print_evaluation(result: dict[str, Any]) -> None:
    from rtclassify.fitting.evaluation import tables

    print(f"{tables.headline(result)}\n")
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
    print_table(*tables.behaviour_table(result))
    rows = [
        [name, *(f"{count:,}" for count in counts), f"{result['recall'][name]:.3f}"]
        for name, counts in zip(result["states"], result["confusion"], strict=True)
        if name in result["recall"]
    ]
    print_table(["label \\ decision", *result["states"], "recall"], rows)
    rows = [
        [
            tables.seconds(own["lag_s"]),
            tables.seconds(own["delay_s"]),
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
    print_table(*tables.group_table(result))
    if "turned" in result:
        print_table(*tables.turned_table(result))
        if min(own["macro_f1"] for own in result["turned"].values()) < result["macro_f1"] - NOTABLE_LOSS:
            print("If tags may slip or spin, use the recipe behaviour:loose.")
