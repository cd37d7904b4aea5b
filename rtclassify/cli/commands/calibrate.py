import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from rtclassify.cli.read_options import with_read_options
from rtclassify.errors import InputError, import_extra


@with_read_options
def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A recording of one tag.")],
    reading: Any,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CALIBRATION.toml", help="Where to write it.")
    ],
    only: Annotated[
        str | None, typer.Option(metavar="magnetometer|tilt", help="Estimate this, and not the other.")
    ] = None,
    mag_axes: Annotated[
        str | None,
        typer.Option(metavar="AXES", help="The magnetometer's axes along the accelerometer's x, y and z."),
    ] = None,
) -> None:
    """Estimate a tag's magnetometer correction and its tilt at rest.

    Give the result to other commands with --calibration.

    \b
      rtclassify calibrate collar.csv -o collar.toml
      rtclassify calibrate turned-by-hand.csv --only magnetometer -o collar.toml
    """
    import_extra("scipy", "fit")
    from msgspec.structs import replace

    from rtclassify.atomic import atomic_output
    from rtclassify.axes import axes_matrix
    from rtclassify.fitting.calibration.estimate import calibrate
    from rtclassify.recordings.sources import checked, open_recordings

    if only not in (None, "magnetometer", "tilt"):
        raise InputError(f"--only is {only!r}. Use magnetometer or tilt.")
    if output.suffix.lower() != ".toml":
        raise InputError(f"The output is {output}. A calibration is TOML: give a name that ends in .toml.")
    axes_matrix(mag_axes or "x,y,z")  # refuses a slip before a long file is read
    recording, *others = open_recordings([file], replace(checked(reading), axes=None))
    if others:
        raise InputError(f"{file} holds {1 + len(others)} recordings. Calibrate each tag from one file.")
    with atomic_output(output, [recording.path]) as temporary:
        estimate = calibrate(recording, axes=reading.axes, mag_axes=mag_axes, only=only)
        temporary.write_text(estimate.toml(), encoding="utf-8")
    print(*estimate.found, sep="\n", flush=True)
    for doubt in estimate.doubts:
        print(f"Warning: {doubt}", file=sys.stderr)
    instead = ", in place of --axes" if reading.axes else ""
    print(f"Wrote {output}. Use it with --calibration{instead}.")
