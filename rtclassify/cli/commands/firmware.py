from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import with_read_options
from rtclassify.errors import InputError

if TYPE_CHECKING:
    from rtclassify.firmware.program import Program


def write_library(
    model: flags.ModelFile,
    reading: Any,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER/", help="Where the library goes.")
    ],
    lag: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="How much later data each decision uses. Default: the model's."),
    ] = None,
    calibration: flags.CalibrationFile = None,
) -> None:
    """Write a model as a C library, to classify on the tag itself.

    It builds as plain C99, in the Arduino IDE and in PlatformIO, and has a self-test for your board.

    \b
      rtclassify firmware model.json -o tag/
      rtclassify firmware model.json -o tag/ --lag 2 --calibration ewe-1.toml
    """
    from rtclassify.classifier import checked_lag
    from rtclassify.firmware.folder import write_folder
    from rtclassify.firmware.program import Program
    from rtclassify.model.files import load
    from rtclassify.pipeline.inputs import check_mounting

    loaded, lag_s = load(model), None if lag is None else checked_lag(lag)
    if isinstance(lag_s, str):
        raise InputError("A tag cannot keep a whole series. Give --lag in seconds, such as 30.")
    own = flags.inputs_of([], reading, None, None, calibration).tag_calibration()
    program = Program.of(loaded, lag_s, own)
    check_mounting(loaded, own)
    write_folder(program, output)
    typer.echo(f"Wrote the library to {output}. Run examples/SelfTest on your board first.\n")
    for heading, text in facts(program, output):
        typer.echo(f"  {heading:<12}{text}")


def facts(program: "Program", folder: Path) -> Iterator[tuple[str, str]]:
    from rtclassify.firmware.footprint import COMPILER, CORES, STACK_BYTES, linked_footprint

    model, sizes = program.model, program.tables.sizes
    bursts = f", in bursts of {sizes['HOP']} every {model.step_s:g} s" if sizes["BURSTS"] else ""
    yield "Samples", f"{', '.join(model.channels)} at {model.rate:g} Hz{bursts}"
    if model.sample_rate is None:
        yield "", "These are the model's features, which your own code must compute."
    for each in model.covariates if sizes["COVARIATES"] else ():
        default = (
            each.levels[int(each.encode(each.default))] if each.levels else f"{each.encode(each.default):g}"
        )
        yield "Covariate", f"{each.name} is {default} unless the tag calls rtclassify_set_covariate"
    delay_s, lag_s = program.window_delay_s, program.lag_s
    yield "Delay", f"{program.delay_s:g} s: {delay_s:g} s for the windows, and a lag of {lag_s:g} s"
    yield "RAM", f"{program.ram_bytes:,} bytes for the classifier, and under {STACK_BYTES} of stack"
    yield "Flash", f"{program.constant_bytes:,} bytes of constants"
    for core in CORES:
        if not (total := linked_footprint(folder, core)):
            yield "", f"For the total with code, install {COMPILER} and its newlib."
            break
        yield (
            core,
            f"{total.flash:,} bytes of flash and {total.ram:,} of static RAM in all, with code and libm",
        )
    if not program.scheme:
        yield (
            "Sending",
            "The model has too many states for summaries, so their decoder and example are left out.",
        )


command = with_read_options(write_library, ["axes"])
