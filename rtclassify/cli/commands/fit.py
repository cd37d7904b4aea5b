import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import Files, Label, Labels, with_read_options
from rtclassify.cli.worker_options import Jobs, Scheduler, open_workers
from rtclassify.errors import InputError, import_extra


@with_read_options
def command(
    recipe: Annotated[
        str, typer.Argument(metavar="RECIPE", help="A TOML file or a built-in name: see `recipes`.")
    ],
    files: Files,
    reading: Any,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL.json", help="Where to write the model.")
    ],
    label: Label = None,
    labels: Labels = None,
    ignored: flags.IgnoredLabels = None,
    mapped: flags.LabelMap = None,
    semi_supervised: Annotated[
        bool, typer.Option("--semi-supervised", help="Learn from the unlabelled steps too.")
    ] = False,
    unsupervised: Annotated[bool, typer.Option("--unsupervised", help="Ignore any labels.")] = False,
    states: Annotated[
        str | None, typer.Option(metavar="N|N..M", help="How many states. A range compares them.")
    ] = None,
    compare: Annotated[
        list[str] | None, typer.Option(metavar="RECIPE", help="Also fit this, and compare. Repeatable.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1000, help="How many starting points to try.")
    ] = None,
    init: Annotated[
        Path | None,
        typer.Option(metavar="MODEL.json", help="Start from this model, as to refit it to a new animal."),
    ] = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH",
            help="Hold parameters as in --init, or at PATH=VALUE; 0 forbids a transition. Repeatable.",
        ),
    ] = None,
    optimum: Annotated[
        int, typer.Option(metavar="K", min=1, help="Take this of the optima that fit lists.")
    ] = 1,
    seed: flags.Seed = 0,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
    calibration: flags.CalibrationFile = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Fit a model to recordings, with or without labels.

    \b
      rtclassify fit behaviour seals/ --label type --ignore-label Other -o seal.json
      rtclassify fit activity collar.csv --states 2..5 -o collar.json
      rtclassify fit eagle bursts.csv --covariates weather.csv --compare eagle:temperature -o eagle.json
      rtclassify fit activity new.csv --init collar.json --fix emissions -o new.json
    """
    import_extra("scipy", "fit")
    from msgspec.structs import replace

    from rtclassify.atomic import atomic_output
    from rtclassify.batch.recipe_files import load_recipe
    from rtclassify.cli.fit_summary import print_comparison, print_fit
    from rtclassify.fitting.evaluation.comparison import best_of, fit_candidates
    from rtclassify.fitting.methods import starting_from
    from rtclassify.fitting.options import FitOptions
    from rtclassify.fitting.provenance import with_provenance
    from rtclassify.model.files import dumps, load

    start, named = load(init) if init else None, [recipe, *(compare or ())]
    recipes = [
        replace(starting_from(each, start), starts=starts or each.starts) for each in map(load_recipe, named)
    ]
    with open_workers(jobs, scheduler) as workers:
        inputs = flags.inputs_of(files, reading, covariates, constants, calibration, workers=workers)
        labelling = flags.labelling_of(label, labels, ignored, mapped, unsupervised=unsupervised)
        others = [*named, *inputs.side_files(), *filter(None, [labels, init])]
        if output.suffix.lower() != ".json":
            raise InputError(f"The output is {output}. A model is JSON: give a name that ends in .json.")
        with atomic_output(output, [*others, *files]) as temporary:
            options = FitOptions(
                seed=seed,
                mapper=workers.mapper,
                semi_supervised=semi_supervised,
                init=start,
                fix=tuple(fix or ()),
                optimum=optimum,
            )
            candidates = list(fit_candidates(recipes, state_counts(states), inputs, labelling, options))
            chosen = best_of(candidates)
            read = [part.file for part in chosen.data.parts]
            model = with_provenance(chosen.model, repeatable(sys.argv[1:]), seed, read, others)
            temporary.write_bytes(dumps(model))
        if len(candidates) > 1:
            print_comparison(candidates, chosen)
        print_fit(chosen)
        print(f"Wrote {output}.")


def repeatable(arguments: list[str]) -> str:
    """Without the flags that change nothing in the model, so that its file is the same whatever they were."""
    kept, words = ["rtclassify"], iter(arguments)
    for word in words:
        if word in ("-o", "--output", "-j", "--jobs", "--scheduler"):
            next(words, None)
        elif not re.match("-[oj]|--(output|jobs|scheduler)=", word):
            kept.append(word)
    return shlex.join(kept)


def state_counts(text: str | None) -> list[int | None]:
    if text is None:
        return [None]
    found = re.fullmatch(r"(\d{1,2})(?:(?:\.\.|-|:)(\d{1,2}))?", text.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= 64:
        raise InputError(f"--states is {text!r}. Give a number from 1 to 64, or a range such as 2..5.")
    return list(range(int(found[1]), int(found[2] or found[1]) + 1))
