import sys
import time
from pathlib import Path
from typing import Annotated

import typer

STALLED_S = 120


def command(
    state_dir: Annotated[
        Path, typer.Argument(metavar="STATE_DIR", help="The folder given to run --state-dir.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print what the page's API gives.")] = False,
) -> None:
    """Show a station's tags, alerts and health, as the page does.

    \b
      rtclassify status state
      watch rtclassify status state
      rtclassify status state --json
    """
    import msgspec

    from rtclassify.station.storage.status import read_status, trouble_first
    from rtclassify.station.web import shapes

    status = read_status(state_dir)
    if as_json:
        tags = [shapes.tag_shape(tag) for tag in trouble_first(status.tags)]
        station = shapes.station_shape(status.station, status.tags)
        whole = {"running": status.running, "station": station, "tags": tags, "alerts": status.alerts}
        sys.stdout.buffer.write(msgspec.json.encode(whole) + b"\n")
        return
    from rtclassify.clocktime import format_duration
    from rtclassify.station.outputs.status_report import print_status

    age_s, problems = time.time() - status.station.time, []
    if not status.running:
        problems.append("The station is not running.")
    elif age_s > STALLED_S:
        problems.append(
            f"This is {format_duration(age_s)} old: the station is starting, stuck or out of disk."
        )
    print_status(status, problems)
