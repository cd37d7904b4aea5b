"""Serial ports that may be absent at start, unplugged, and back under another name."""

import contextlib
import errno
import glob
import importlib
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec

from rtclassify.systems import is_unix
from rtclassify.wire.stream import Event, StreamDecoder, StreamSettings

if TYPE_CHECKING:
    import serial

log = logging.getLogger(__name__)

DEFAULT_BAUD = 115200
MAX_PORTS = 256
READ_BYTES = 1 << 16
# SerialException is an OSError, and a bad baud a ValueError. Windows reads settings, and has no termios.
PORT_ERRORS = (OSError, ValueError, *([importlib.import_module("termios").error] if is_unix() else []))
PSEUDO_TERMINALS = Path("/dev/pts")
CONTROL_FLAGS, CONTROL_CHARACTERS = 2, 6  # indices into termios attributes
REMEDIES = {
    errno.EACCES: "permission denied. Run `sudo usermod -aG dialout $USER` and log in again",
    errno.EBUSY: "another program has it open. `rtclassify doctor` says which",
    errno.EAGAIN: "another program has it open. `rtclassify doctor` says which",
    errno.ENOENT: "it is not there. `rtclassify doctor` lists the ports",
}


class SerialSettings(StreamSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    port: Annotated[str, msgspec.Meta(min_length=1, pattern=r"^[^\x00]*$")]
    """A path, or a glob such as /dev/serial/by-id/*."""
    baud: Annotated[int, msgspec.Meta(gt=0, le=100_000_000)] = DEFAULT_BAUD


class PortStatus(msgspec.Struct, frozen=True):
    port: str
    open: bool
    protocol: str | None = None
    bytes: int = 0
    problem: str | None = None


@dataclass
class OpenPort:
    path: str
    device: Path
    settings: SerialSettings
    connection: "serial.Serial"
    decoder: StreamDecoder
    has_configured_tag: bool
    bytes_read: int = 0


def matching_paths(pattern: str) -> list[str]:
    if os.path.lexists(pattern):
        return [pattern] if Path(pattern).exists() else []
    return sorted(path for path in glob.glob(pattern) if Path(path).exists())  # noqa: PTH207


def explain(error: Exception) -> str:
    """Why a port would not open, and what to do."""
    if "Inappropriate ioctl" in str(error):
        return "it is not a serial port"
    return REMEDIES.get(getattr(error, "errno", None) or 0, str(error))


def is_pseudo_terminal(device: Path) -> bool:
    return device.parent == PSEUDO_TERMINALS


def open_port(path: str, baud: int) -> "serial.Serial":
    """Opens a port raw, non-blocking and for this process alone. Raises one of PORT_ERRORS."""
    import fcntl
    import termios

    import serial

    connection = serial.Serial(path, baud, timeout=0, exclusive=True)
    try:
        attributes = termios.tcgetattr(connection.fileno())
        # Leave DTR up on closing: an Arduino reboots each time it rises.
        attributes[CONTROL_FLAGS] &= ~termios.HUPCL
        # An empty port then raises EAGAIN, and only a vanished one reads as empty.
        attributes[CONTROL_CHARACTERS][termios.VMIN] = 1
        termios.tcsetattr(connection.fileno(), termios.TCSANOW, attributes)
        # pyserial's lock binds only those who ask for it. A pseudo-terminal would keep this after a crash.
        if not is_pseudo_terminal(Path(path).resolve()):
            fcntl.ioctl(connection.fileno(), termios.TIOCEXCL)
    except PORT_ERRORS:
        connection.close()
        raise
    return connection


def default_tag(path: str) -> str:
    return f"pts-{Path(path).name}" if is_pseudo_terminal(Path(path)) else Path(path).name


class SerialPorts:
    """Only ever reads: any byte sent to an OpenLog Artemis opens its menu and stops the data."""

    def __init__(self, settings_list: Sequence[SerialSettings]) -> None:
        self._settings = list(settings_list)
        self._open: dict[int, OpenPort] = {}
        self._problems: dict[str, str] = {}

    def configure(self, settings_list: Sequence[SerialSettings]) -> None:
        """Takes new settings. Ports whose own are unchanged stay open and lose nothing."""
        self._settings = list(settings_list)
        for descriptor, port in list(self._open.items()):
            if port.settings not in self._settings:
                self._close(descriptor)
        self.scan()

    def scan(self) -> None:
        """Opens every wanted port that is there and not yet open. Each problem is logged once."""
        problems: dict[str, str] = {}
        for settings in self._settings:
            paths = matching_paths(settings.port)
            if not paths:
                problems[settings.port] = REMEDIES[errno.ENOENT]
            for path in paths:
                if problem := self._try_opening(path, settings):
                    problems[path] = problem
        for path, problem in problems.items():
            if self._problems.get(path) != problem:
                log.warning("Waiting for serial port %s: %s.", path, problem)
        self._problems = problems

    def _try_opening(self, path: str, settings: SerialSettings) -> str | None:
        device = Path(path).resolve()
        if any(port.device == device for port in self._open.values()):
            return None
        if len(self._open) >= MAX_PORTS:
            return f"{MAX_PORTS} ports are open already"
        try:
            connection = open_port(path, settings.baud)
        except PORT_ERRORS as error:
            return explain(error)
        # Two devices under one glob are two animals, so only the first takes the configured tag.
        taken = any(port.settings == settings and port.has_configured_tag for port in self._open.values())
        if taken:
            log.warning("Tag %r is another port's, so %s goes by its own name.", settings.tag, path)
        own_settings = msgspec.structs.replace(settings, tag=None) if taken else settings
        decoder = StreamDecoder(own_settings, default_tag(path), path)
        port = OpenPort(path, device, settings, connection, decoder, own_settings.tag is not None)
        self._open[connection.fileno()] = port
        log.info("Opened serial port %s at %d baud.", path, settings.baud)
        return None

    def descriptors(self) -> list[int]:
        return list(self._open)

    def read(self, descriptor: int) -> list[Event]:
        """Decodes whatever has arrived, without waiting."""
        port = self._open.get(descriptor)
        if port is None:
            return []
        try:
            data = os.read(descriptor, READ_BYTES)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        if not data:
            # At once: while it is held, the device would come back under another name.
            self._close(descriptor)
            log.warning("Serial port %s has gone. It will be reopened when it returns.", port.path)
            return port.decoder.flush()
        port.bytes_read += len(data)
        protocol = port.decoder.protocol
        events = port.decoder.feed(data)
        if port.decoder.protocol != protocol:
            log.info("Serial port %s speaks the %s protocol.", port.path, port.decoder.protocol)
        return events

    def status(self) -> list[PortStatus]:
        opened = [
            PortStatus(port.path, True, port.decoder.protocol, port.bytes_read)
            for port in self._open.values()
        ]
        return opened + [PortStatus(path, False, problem=why) for path, why in self._problems.items()]

    def close(self) -> None:
        for descriptor in list(self._open):
            self._close(descriptor)

    def _close(self, descriptor: int) -> None:
        with contextlib.suppress(*PORT_ERRORS):
            self._open.pop(descriptor).connection.close()
