"""Serial ports: which there are, who may use them, who does, and what they send."""

import contextlib
import os
import select
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from serial.tools.list_ports import comports

from rtclassify.blocks import ACCELERATION, Block
from rtclassify.doctor.finding import Finding, group_name, user_name
from rtclassify.links.serial_ports import (
    PORT_ERRORS,
    READ_BYTES,
    SerialSettings,
    default_tag,
    explain,
    matching_paths,
    open_port,
)
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.stream import Event, StreamDecoder

LISTEN_S = 6.0  # an Arduino reboots when its port is opened
ENOUGH_ROWS = 20
GRAVITY_G = (0.7, 1.4)
LASTING_NAMES = "/dev/serial/by-id/*"


def present_ports() -> list[str]:
    """Each device once, by its lasting name if it has one."""
    paths = [*sorted(port.device for port in comports()), *matching_paths(LASTING_NAMES)]
    return list({Path(path).resolve(): path for path in paths}.values())


def check_ports(wanted: Sequence[SerialSettings]) -> Iterator[Finding]:
    """Only ports that were asked for are opened, because opening one reboots some devices."""
    checked: set[Path] = set()
    for settings in wanted:
        paths = matching_paths(settings.port)
        if not paths:
            yield Finding(
                "problem", "serial", f"Nothing is at {settings.port}. Check the name and the cable."
            )
        for path in paths:
            checked.add(Path(path).resolve())
            yield check_access(path) or listen(path, settings)
    others = [path for path in present_ports() if Path(path).resolve() not in checked]
    for path in others:
        finding = check_access(path) or Finding("ok", "serial", f"{path} is there. Try it with --serial.")
        yield finding._replace(level="warning") if finding.level == "problem" else finding
    if not wanted and not others:
        yield Finding("ok", "serial", "There are no serial ports.")


def check_access(path: str) -> Finding | None:
    """None if the port is free to open."""
    if not os.access(path, os.R_OK | os.W_OK):
        user, group = user_name(), group_name(Path(path).stat().st_gid)
        remedy = f"Run `sudo usermod -aG {group} {user}` and log in again."
        if group == "root":
            remedy = "Give it to the group dialout, as systemd/99-rtclassify.rules does."
        return Finding("problem", "serial", f"User {user} may not use {path}. {remedy}")
    if holder := holder_of(Path(path).resolve()):
        process, name = holder
        if name == "rtclassify":
            return Finding("ok", "serial", f"{path} is in use by rtclassify (process {process}).")
        return Finding("problem", "serial", f"{path} is in use by {name!r} (process {process}). Close that.")
    return None


def holder_of(device: Path) -> tuple[int, str] | None:
    """A process that has the device open, among those that Linux lets this user see."""
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # it has ended, or is another user's
            if any(link_target(link) == device for link in (process / "fd").iterdir()):
                as_module = b"\0-m\0rtclassify\0" in (process / "cmdline").read_bytes()
                name = (process / "comm").read_text(errors="replace").strip()
                return int(process.name), "rtclassify" if as_module else name
    return None


def link_target(link: Path) -> Path | None:
    try:
        return link.readlink()
    except FileNotFoundError:  # closed since it was listed
        return None


def listen(path: str, settings: SerialSettings) -> Finding:
    decoder = StreamDecoder(settings, default_tag(path))
    events: list[Event] = []
    size, deadline = 0, time.monotonic() + LISTEN_S
    try:
        with open_port(path, settings.baud) as port:
            while (left_s := deadline - time.monotonic()) > 0 and rows_in(events) < ENOUGH_ROWS:
                if select.select([port], [], [], left_s)[0]:
                    data = port.read(READ_BYTES)
                    size += len(data)
                    events += decoder.feed(data)
    except PORT_ERRORS as error:
        why = explain(error).replace("`rtclassify doctor` says", "With sudo, this says")
        return Finding("problem", "serial", f"Cannot read {path}: {why}.")
    if not size:
        return Finding("warning", "serial", f"{path} sent nothing in {LISTEN_S:g} s. Is the tag on?")
    if decoder.protocol is None and not events:
        events.append(decoder.complaint())
    return describe(f"{path} at {settings.baud} baud", decoder.protocol, events)


def rows_in(events: list[Event]) -> int:
    return sum(len(event) for event in events if isinstance(event, Block))


def describe(port: str, protocol: str | None, events: list[Event]) -> Finding:
    blocks = [event for event in events if isinstance(event, Block)]
    faults = [event for event in events if isinstance(event, Rejected)]
    if not blocks:
        why = faults[0] if faults else "Is the baud rate right?"
        return Finding("problem", "serial", f"{port} sends no usable samples. {why}")
    first = blocks[0]
    text = (
        f"{port} speaks the {protocol} protocol: tag {first.tag!r}, channels {', '.join(first.channels)!r}."
    )
    if set(ACCELERATION) <= set(first.channels):
        axes = [first.channels.index(axis) for axis in ACCELERATION]
        rows = np.vstack([block.samples[:, axes] for block in blocks if block.channels == first.channels])
        lengths = np.hypot.reduce(rows[np.isfinite(rows).all(axis=1)], axis=1)
        if not len(lengths):
            return Finding("problem", "serial", f"{text} Every reading is missing. Check the sensor's wires.")
        gravity = float(np.median(lengths))
        text += f" Gravity reads {gravity:.2f} g."
        if not GRAVITY_G[0] < gravity < GRAVITY_G[1]:
            return Finding(
                "warning", "serial", f"{text} At rest it should be 1: check the units or the scale."
            )
    if faults:
        return Finding("warning", "serial", f"{text} Some input was rejected: {faults[0]}")
    return Finding("ok", "serial", text)
