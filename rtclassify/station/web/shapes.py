"""The API's objects for a station and a tag. They are public, whereas the station's own records are not."""

from collections.abc import Sequence
from typing import Any

from rtclassify.station.storage.status import (
    UNOBSERVED,
    StationStatus,
    SummaryStatus,
    TagStatus,
    in_trouble,
    station_problems,
    whole_ledger,
)

Shape = dict[str, Any]


def station_shape(station: StationStatus, tags: Sequence[TagStatus]) -> Shape:
    return {
        "name": station.name,
        "time": station.time,
        "started": station.started,
        "clock_set": station.clock_set,
        "tags": len(tags),
        "tags_in_trouble": sum(map(in_trouble, tags)),
        "problems": station_problems(station),
        "models": station.models,
        "links": [{"kind": kind, "address": address} for kind, address in station.addresses],
        "ports": station.ports,
        "counters": station.counters,
        "ledger": whole_ledger(station, tags),
        "disk_bytes": station.disk_bytes,
        "quota_bytes": station.quota_bytes,
    }


def summaries_shape(summaries: SummaryStatus, cells: int) -> Shape:
    percents, width = summaries.percents, len(summaries.percents) // max(cells, 1) or 1
    return {
        "period_s": summaries.period_s,
        "device": summaries.device,
        "rssi": summaries.rssi,
        "snr": summaries.snr,
        "missed": summaries.missed,
        "shares": summaries.shares or None,
        "percents": [list(percents[first : first + width]) for first in range(0, len(percents), width)],
    }


def tag_shape(tag: TagStatus) -> Shape:
    return {
        "tag": tag.tag,
        "model": tag.model,
        "dated": tag.dated,
        "clock_set": tag.clock_set,
        "time": tag.time,
        "state": tag.state,
        "probability": tag.probability,
        "in_state_s": tag.in_state_s,
        "last_seen": tag.last_seen,
        "loss": tag.loss,
        "battery": tag.battery,
        "alerts": tag.alerts,
        "problem": tag.problem,
        "rate": tag.rate,
        "rate_source": tag.rate_source,
        "ledger": tag.ledger,
        "sends": tag.sends,
        "summaries": tag.summaries and summaries_shape(tag.summaries, len(tag.strip.cells)),
        "strip": {
            "start": tag.strip.start,
            "cell_s": tag.strip.cell_s,
            "states": [None if cell == UNOBSERVED else cell for cell in tag.strip.cells],
        },
    }
