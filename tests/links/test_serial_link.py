import fcntl
import os
import select
import struct
import termios
from pathlib import Path

import msgspec
import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

from rtclassify.links import serial_ports
from rtclassify.links.serial_ports import SerialPorts, SerialSettings
from tests.wire.helpers import blocks_in, columns, lines, reasons_in, resting, witmotion_stream

ROWS = resting(20)
TEXT = lines("{},{},{}", ROWS)
TIOCGEXCL = 0x80045440


class Device:
    """A pseudo-terminal behind a link, as udev names a USB device."""

    def __init__(self, link):
        self.master, slave = os.openpty()
        self.link = link
        link.symlink_to(os.ttyname(slave))
        os.close(slave)

    def unplug(self):
        self.link.unlink()
        os.close(self.master)


@pytest.fixture
def plug(tmp_path):
    devices = []
    yield lambda name: devices.append(Device(tmp_path / name)) or devices[-1]
    for device in devices:
        if device.link.is_symlink() and device is [d for d in devices if d.link == device.link][-1]:
            device.unplug()


@pytest.fixture
def watch(tmp_path):
    watched = []

    def start(*names, **settings):
        watched.append(SerialPorts([SerialSettings(port=str(tmp_path / name), **settings) for name in names]))
        watched[-1].scan()
        return watched[-1]

    yield start
    for ports in watched:
        ports.close()


def read_ready(ports):
    ready = select.select(ports.descriptors(), [], [], 30)[0]
    assert ready
    return [event for descriptor in ready for event in ports.read(descriptor)]


def deliver(ports, device, data):
    def total():
        return sum(port.bytes for port in ports.status())

    wanted, events = total() + len(data), []
    os.write(device.master, data)
    while total() < wanted:
        events += read_ready(ports)
    return events


def test_half_a_line_waits_for_the_rest_and_an_empty_port_stays_open(plug, watch):
    device, ports = plug("usb"), watch("usb")
    events = deliver(ports, device, TEXT[:-5])
    assert ports.read(ports.descriptors()[0]) == []
    assert_array_equal(columns(events + deliver(ports, device, TEXT[-5:])), ROWS)
    assert (events[0].tag, ports.status()[0].protocol) == ("usb", "text")


def test_bytes_are_read_in_blocks(plug, watch):
    device, ports = plug("usb"), watch("usb")
    before = psutil.Process().io_counters().read_count
    deliver(ports, device, TEXT)
    assert psutil.Process().io_counters().read_count - before < len(TEXT) / 20


def test_a_port_absent_at_start_is_reported_once_and_picked_up(plug, watch, caplog):
    ports = watch("usb")
    ports.scan()
    assert caplog.text.count("not there") == 1 and not ports.status()[0].open
    device = plug("usb")
    ports.scan()
    assert_array_equal(columns(deliver(ports, device, TEXT)), ROWS)


def test_an_unplugged_port_is_closed_at_once_and_reopened(plug, watch):
    device, ports = plug("usb"), watch("usb")
    events = deliver(ports, device, witmotion_stream(ROWS))
    (descriptor,) = ports.descriptors()
    device.unplug()
    assert_array_equal(columns(events + read_ready(ports)), ROWS)
    assert ports.descriptors() == [] and not Path(f"/proc/self/fd/{descriptor}").is_symlink()
    device = plug("usb")
    ports.scan()
    assert_array_equal(columns(deliver(ports, device, b"2,0.03,0.98" + TEXT[1:])), ROWS)


def test_a_glob_picks_up_new_devices_and_never_merges_two(plug, watch):
    first, ports = plug("usb-A"), watch("usb-*", "usb-A", tag="ewe")
    second = plug("usb-B")
    ports.scan()
    assert len(ports.descriptors()) == 2
    assert [deliver(ports, device, TEXT)[0].tag for device in (first, second)] == ["ewe", "usb-B"]


def test_an_arduino_that_reboots_loses_only_its_banner(plug, watch):
    device, ports = plug("usb"), watch("usb")
    stamped = lines("{},{},{},{}", np.column_stack([np.arange(20) * 40, ROWS]))
    events = deliver(ports, device, stamped + b"\x00\xf0MPU6050 ready\r\n" + stamped[3:])
    assert_array_equal(columns(events), np.vstack([ROWS, ROWS]))
    assert reasons_in(events) == ["bad_line"]
    assert not any(block.dated for block in blocks_in(events))
    assert not termios.tcgetattr(ports.descriptors()[0])[2] & termios.HUPCL


def test_nothing_is_ever_sent_to_a_device(plug, watch):
    device, ports = plug("usb"), watch("usb")
    deliver(ports, device, TEXT)
    assert select.select([device.master], [], [], 0.05)[0] == []


def test_a_second_station_is_refused_and_the_kernel_is_asked_to_refuse_others(plug, watch, monkeypatch):
    monkeypatch.setattr(serial_ports, "is_pseudo_terminal", lambda device: False)
    plug("usb")
    (descriptor,) = watch("usb").descriptors()
    assert struct.unpack("i", fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4))) == (1,)
    assert "another program" in watch("usb").status()[0].problem


def test_a_file_is_not_a_port(tmp_path, watch):
    (tmp_path / "seal.csv").write_text("1,2,3\n")
    assert watch("seal.csv").status()[0].problem == "it is not a serial port"


def test_new_settings_leave_unchanged_ports_reading(plug, watch):
    kept, dropped = plug("a"), plug("b")
    ports = watch("a", "b")
    events = deliver(ports, kept, TEXT[:-5])
    ports.configure([SerialSettings(port=str(kept.link)), SerialSettings(port=str(dropped.link), tag="new")])
    assert_array_equal(columns(events + deliver(ports, kept, TEXT[-5:])), ROWS)
    assert deliver(ports, dropped, TEXT)[0].tag == "new"


@pytest.mark.parametrize(
    "bad", [{"baud": 0}, {"protocol": "x"}, {"units": "feet"}, {"tag": ""}, {"buad": 9600}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(msgspec.ValidationError, match=next(iter(bad))):
        msgspec.convert({"port": "usb"} | bad, SerialSettings)
