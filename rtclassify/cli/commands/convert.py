from typing import Annotated, Any

import typer

from rtclassify.cli.read_options import Files, Keep, Label, Labels, open_inputs, with_read_options


@with_read_options
def command(
    files: Files,
    reading: Any,
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="OUT", help="A .csv, .csv.gz or .parquet file. Default: print."
        ),
    ] = "-",
    label: Label = None,
    labels: Labels = None,
    keep: Keep = None,
) -> None:
    """Write recordings in the plain form: time, ax, ay, az and so on, in UTC and g.

    \b
      rtclassify convert wrist.cwa -o wrist.csv
      rtclassify convert collars/ --label behaviour -o herd.parquet
      rtclassify convert wrist.AWD --labels diary.csv -o labelled.csv
    """
    from rtclassify.recordings.plain import write_plain
    from rtclassify.recordings.tables.output import open_table_writer

    recordings, label_table = open_inputs(files, reading, label, labels, keep)
    inputs = [str(path) for each in recordings for path in each.paths] + ([labels] if labels else [])
    with open_table_writer(output, inputs) as writer:
        rows = write_plain(recordings, writer, label_table)
    if output != "-":
        typer.echo(f"Wrote {rows:,} rows to {output}.", err=True)
