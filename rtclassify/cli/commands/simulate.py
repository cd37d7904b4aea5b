from typing import Annotated, Any

import typer

from rtclassify.cli import model_options as flags
from rtclassify.cli.read_options import with_side_table_options
from rtclassify.errors import InputError

MAX_ROWS = 20_000_000


@with_side_table_options
def command(
    model: flags.ModelFile,
    reading: Any,
    output: flags.OutputTable = "-",
    steps: Annotated[int, typer.Option(metavar="N", min=1, max=2_000_000, help="How many steps.")] = 3600,
    raw: Annotated[
        bool,
        typer.Option("--raw", help="Write acceleration and depth instead of features. For whale models."),
    ] = False,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="The first step's date and time. Default: 0 seconds.")
    ] = None,
    seed: flags.Seed = 0,
    covariates: flags.Covariates = None,
    constants: flags.Constants = None,
) -> None:
    """Write simulated features, with the true state in the column `label`.

    \b
      rtclassify simulate model.json --steps 10000 -o simulated.csv
      rtclassify simulate replay_data/whale.json --raw -o simulated-whale.csv
    """
    from rtclassify.model.files import load
    from rtclassify.recordings.tables.output import open_table_writer
    from rtclassify.recordings.times.stamps import parse_moment
    from rtclassify.simulation.tables import simulated_table

    loaded, inputs = load(model), flags.inputs_of([], reading, covariates, constants, None)
    if raw and steps * loaded.hop_s * loaded.rate > MAX_ROWS:
        raise InputError(f"That is over {MAX_ROWS:,} raw samples, the limit. Use fewer --steps.")
    if covariates and start is None:
        raise InputError("--covariates needs --start, to say which of the table's times to use.")
    first = None if start is None else parse_moment("--start", start, reading.date_order, reading.timezone)[0]
    table = simulated_table(
        loaded, steps, seed, first, inputs.covariate_values(loaded.source.covariates), raw
    )
    with open_table_writer(output, [model, *inputs.side_files()]) as writer:
        writer.write(table)
    if output != "-":
        typer.echo(f"Wrote {len(table['time']):,} simulated rows to {output}.", err=True)
