"""What the page shows, as text for a terminal. Nothing is left out for want of height."""

import datetime

from rich.console import Console
from rich.table import Table
from rich.text import Text

from rtclassify.clocktime import format_duration
from rtclassify.station.outputs.table import mark
from rtclassify.station.records import Alert
from rtclassify.station.storage.status import (
    RATE_SOURCES,
    StatusFile,
    SummaryStatus,
    TagStatus,
    in_trouble,
    station_problems,
    trouble_first,
    whole_ledger,
)

LOGGED_ALERTS = 10
OTHER_COLUMNS = 50
PIPED_WIDTH = 200


def print_status(status: StatusFile, problems: list[str]) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    station, tags = status.station, trouble_first(status.tags)

    def say(line: str, style: str = "") -> None:
        console.print(Text(line, style), soft_wrap=True)

    if status.running:
        say(f"{station.name}: running for {format_duration(station.time - station.started)}.", "bold")
    else:
        say(f"{station.name}, as it was at {moment(station.time, True)}.", "bold")
    for problem in (*problems, *station_problems(station)):
        say(problem, "bold red")
    if not station.clock_set:
        say("The computer's clock is not known to be set, so times taken from it may be wrong.")
    say(f"Tags: {len(tags)}. In trouble: {sum(map(in_trouble, tags))}.")
    if tags:
        console.print("", herd_table(tags, station.time, console))
    for key, model in station.models.items():
        if any(tag.model == key for tag in tags):
            keys = (mark(index, console) + Text(f" {name}") for index, name in enumerate(model.states))
            console.print(Text("  ").join([Text(f"{model.name}:"), *keys]))
    if any(tag.sends == "summaries" for tag in tags):
        say("For a tag that sends summaries, each mark is the commonest state of a period.")
    standing = [alert_line(alert) for tag in tags for alert in tag.alerts]
    unusable = [f"{tag.tag}: {tag.problem}" for tag in tags if tag.problem]
    links = [f"{kind} {address}" for kind, address in station.addresses]
    links += [f"serial {port.port} ({'open' if port.open else 'closed'})" for port in station.ports]
    counts = [f"{name.replace('_', ' ')}: {count:,}" for name, count in station.counters.items()]
    if station.disk_bytes is not None and station.quota_bytes is not None:
        counts.append(f"disk: {station.disk_bytes / 1e6:,.0f} of {station.quota_bytes / 1e6:,.0f} MB")
    for heading, lines in {
        "Standing alerts": standing + unusable,
        "Latest alerts": [alert_line(alert) for alert in status.alerts[:LOGGED_ALERTS]],
        "Summaries": [summaries_line(tag.tag, tag.summaries) for tag in tags if tag.summaries],
        "Samples": [f"all tags: {whole_ledger(station, tags)}", *map(samples_line, tags)],
        "Station": links + counts,
    }.items():
        if lines:
            say(f"\n{heading}", "bold")
            say("\n".join(f"  {line}" for line in lines))


def herd_table(tags: list[TagStatus], now: float, console: Console) -> Table:
    names = max(len(tag.tag) for tag in tags) + max(len(tag.state or "waiting") for tag in tags)
    width = max(console.width - names - OTHER_COLUMNS, 8)
    table = Table(box=None, pad_edge=False)
    table.add_column("tag", overflow="fold")
    table.add_column("state", overflow="fold")
    for heading in ("p", "for", "seen", "loss", "battery"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("recent" if width < 13 else "recent states", no_wrap=True)
    for tag in tags:
        cells = tag.strip.cells[::-1][:: len(tag.strip.cells) // min(width, 80) + 1][::-1]
        table.add_row(
            Text(f"! {tag.tag}", "bold red") if in_trouble(tag) else Text(tag.tag),
            Text(tag.state or "waiting"),
            "" if tag.probability is None else f"{tag.probability:.2f}",
            "" if tag.in_state_s is None else format_duration(tag.in_state_s),
            format_duration(max(now - tag.last_seen, 0)),
            f"{tag.loss:.0%}",
            "" if tag.battery is None else f"{tag.battery:.2f} V",
            Text().join(mark(cell, console) for cell in cells),
        )
    return table


def summaries_line(tag: str, own: SummaryStatus) -> str:
    parts = [f"every {format_duration(own.period_s)}"] * bool(own.period_s) + [f"{own.missed:,} missed"]
    parts += [] if own.rssi is None else [f"signal {own.rssi:.0f} dBm"]
    parts += [] if own.snr is None else [f"SNR {own.snr:.0f} dB"]
    parts += [] if own.device in (None, tag) else [f"device {own.device}"]
    return f"{tag}: {', '.join(parts)}"


def samples_line(tag: TagStatus) -> str:
    rate = "" if tag.rate is None else f", {tag.rate:g} Hz ({RATE_SOURCES.get(tag.rate_source or '')})"
    return f"{tag.tag}{rate}: {tag.ledger}"


def moment(time: float, dated: bool) -> str:
    if not dated:
        return f"{time:.0f} s"
    return f"{datetime.datetime.fromtimestamp(time, datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"


def alert_line(alert: Alert) -> str:
    return f"{moment(alert.time, alert.dated)}  {alert.tag}  {alert.kind} {alert.status}: {alert.message}"
