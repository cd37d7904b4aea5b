"""The API's objects for a station and a tag. They are public, whereas the station's own records are not."""

from collections.abc import Iterable, Sequence
from typing import Any

from rtclassify.station.status import UNOBSERVED, StationStatus, TagStatus

Shape = dict[str, Any]


def in_trouble(tag: TagStatus) -> bool:
    return bool(tag.alerts or tag.problem)


def trouble_first(tags: Iterable[TagStatus]) -> list[TagStatus]:
    """Then by name, with sheep-2 before sheep-10."""

    def rank(tag: TagStatus) -> tuple[bool, str, int, str]:
        stem = tag.tag.rstrip("0123456789")
        return not in_trouble(tag), stem.casefold(), int(tag.tag[len(stem) :] or 0), tag.tag

    return sorted(tags, key=rank)


def station_problems(station: StationStatus) -> list[str]:
    closed = (port for port in station.ports if not port.open)
    return [*station.problems, *(f"Waiting for serial port {port.port}: {port.problem}." for port in closed)]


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
        "disk_bytes": station.disk_bytes,
        "quota_bytes": station.quota_bytes,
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
        "strip": {
            "start": tag.strip.start,
            "cell_s": tag.strip.cell_s,
            "states": [None if cell == UNOBSERVED else cell for cell in tag.strip.cells],
        },
    }
