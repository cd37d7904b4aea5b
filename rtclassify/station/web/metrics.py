"""The station in Prometheus's text format."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from rtclassify.station.ledger import Ledger
from rtclassify.station.storage.status import (
    StationStatus,
    TagStatus,
    in_trouble,
    station_problems,
    whole_ledger,
)

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
REJECTED = "rejected_"
ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

Sample = tuple[dict[str, str], float | None]


def family(name: str, meaning: str, samples: Iterable[Sample]) -> Iterator[str]:
    name = "rtclassify_" + re.sub(r"\W", "_", name, flags=re.ASCII)
    yield f"# HELP {name} {meaning}\n# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"
    for labels, value in samples:
        if value is not None and math.isfinite(value):
            pairs = ",".join(f'{key}="{text.translate(ESCAPES)}"' for key, text in labels.items())
            yield f"{name}{{{pairs}}} {value}\n" if pairs else f"{name} {value}\n"


def outcomes(ledger: Ledger, labels: dict[str, str]) -> Iterator[Sample]:
    """They add up to what was received."""
    for outcome in ("used", "waiting", "duplicate"):
        yield labels | {"outcome": outcome}, getattr(ledger, outcome)
    for reason, samples in ledger.refused.items():
        yield labels | {"outcome": "refused", "reason": reason}, samples


def render_metrics(station: StationStatus, tags: Sequence[TagStatus]) -> str:
    def each(field: str) -> Iterator[Sample]:
        return (({"tag": tag.tag}, getattr(tag, field)) for tag in tags)

    def summarised(field: str) -> Iterator[Sample]:
        return (({"tag": tag.tag}, getattr(tag.summaries, field)) for tag in tags if tag.summaries)

    ledger = whole_ledger(station, tags)
    counters = {"packets": 0, "samples": 0, "decisions": 0} | station.counters
    rejected: list[Sample] = [
        ({"reason": name.removeprefix(REJECTED)}, counters.pop(name))
        for name in list(counters)
        if name.startswith(REJECTED)
    ]
    single = [
        ("start_time_seconds", "When the station started, as Unix time.", station.started),
        ("clock_set", "1 if the computer's clock has been set.", int(station.clock_set)),
        ("problems", "Faults of the station itself.", len(station_problems(station))),
        ("tags", "Tags known.", len(tags)),
        ("tags_in_trouble", "Tags with an alert or unusable packets.", sum(map(in_trouble, tags))),
        ("ledger_received_samples", "Samples received.", ledger.received),
        ("ledger_backfilled_samples", "Samples that were used although they came late.", ledger.backfilled),
        ("disk_bytes", "The size of the state directory.", station.disk_bytes),
        ("disk_quota_bytes", "The most that the state directory may hold.", station.quota_bytes),
        *(
            (f"{name}_total", f"{name.replace('_', ' ').capitalize()} since the start.", count)
            for name, count in counters.items()
        ),
    ]
    ports: list[Sample] = [({"port": port.port}, int(port.open)) for port in station.ports]
    states = (({"tag": tag.tag, "state": tag.state or ""}, tag.probability) for tag in tags)
    alerts = (({"tag": tag.tag, "kind": alert.kind}, 1) for tag in tags for alert in tag.alerts)
    received = (({"tag": tag.tag}, tag.ledger.received) for tag in tags)
    own_outcomes = (sample for tag in tags for sample in outcomes(tag.ledger, {"tag": tag.tag}))
    rates = (({"tag": tag.tag, "source": tag.rate_source or ""}, tag.rate) for tag in tags)
    shares = (
        ({"tag": tag.tag, "state": state}, share)
        for tag in tags
        if tag.summaries and tag.sends == "summaries" and tag.model in station.models
        for state, share in zip(station.models[tag.model].states, tag.summaries.shares, strict=False)
    )
    families = [
        *(family(name, meaning, [({}, value)]) for name, meaning, value in single),
        family("rejected_total", "Packets turned away.", rejected),
        family("ledger_samples", "What became of the samples received.", outcomes(ledger, {})),
        family("tag_ledger_received_samples", "Samples received from the tag.", received),
        family("tag_ledger_samples", "What became of them.", own_outcomes),
        family("tag_rate_hertz", "Its sample rate, and where that came from.", rates),
        family("port_open", "1 if the serial port is open.", ports),
        family("tag_state_probability", "Of the state that the tag is in now.", states),
        family("tag_last_seen_seconds", "When its newest packet arrived, as Unix time.", each("last_seen")),
        family("tag_loss_ratio", "The share of recent samples that were lost.", each("loss")),
        family("tag_battery_volts", "Its newest battery reading.", each("battery")),
        family("tag_state_share", "Of the observed part of its latest summarised period.", shares),
        family("tag_period_seconds", "What each of its summaries covers.", summarised("period_s")),
        family("tag_missed_messages", "Its summaries that have not come.", summarised("missed")),
        family("tag_rssi_dbm", "The signal strength of its newest summary.", summarised("rssi")),
        family("tag_snr_db", "And the ratio of signal to noise.", summarised("snr")),
        family("tag_alert", "1 for each standing alert.", alerts),
    ]
    return "".join(line for lines in families for line in lines)
