import os
import shutil
import subprocess
import threading
import tty
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from rtclassify.blocks import ACCELERATION, Block
from rtclassify.doctor import host, ports
from rtclassify.doctor.examine import examine
from rtclassify.links.serial_ports import SerialSettings
from rtclassify.service.folders import lock_folder
from rtclassify.wire.frames import encode_frame
from rtclassify.wire.messages import encode_block
from tests.wire.helpers import lines, resting, witmotion_stream


@pytest.fixture(autouse=True)
def no_real_ports(monkeypatch):
    monkeypatch.setattr(ports, "present_ports", list)


@pytest.fixture
def device():
    """A port whose device says the same thing over and over."""
    master, slave = os.openpty()
    tty.setraw(slave)
    path, done, speech = os.ttyname(slave), threading.Event(), []
    os.close(slave)
    os.set_blocking(master, False)

    def talk():
        while not done.wait(0.01):
            with suppress(OSError):  # nobody is listening yet
                os.write(master, b"".join(speech))

    thread = threading.Thread(target=talk)
    thread.start()
    yield lambda data: speech.append(data) or path
    done.set()
    thread.join()
    os.close(master)


def only(findings, topic):
    (finding,) = [finding for finding in findings if finding.topic == topic]
    return f"{finding.level}: {finding.text}"


def verdict_on(port):
    return only(ports.check_ports([SerialSettings(port=str(port))]), "serial")


def frame(rows):
    return encode_frame(encode_block(Block("ewe-1", ACCELERATION, rows), compact=True))


@pytest.mark.parametrize(
    ("data", "level", "said"),
    [
        (witmotion_stream(resting(1)), "ok", "speaks the witmotion protocol"),
        (
            frame(np.tile([0, 0, 1.0], (5, 1))),
            "ok",
            "tag 'ewe-1', channels 'ax, ay, az'. Gravity reads 1.00 g",
        ),
        (frame(resting(5) * 4), "warning", "check the units"),
        (frame(resting(5) * np.nan), "problem", "Every reading is missing"),
    ],
    ids=["vendor", "frames", "wrong scale", "no sensor"],
)
def test_it_reports_what_a_device_sends(device, monkeypatch, data, level, said):
    monkeypatch.setattr(ports, "LISTEN_S", 60)
    verdict = verdict_on(device(data))
    assert verdict.startswith(level) and said in verdict


def test_a_silent_device_and_a_wrong_baud_rate(device, monkeypatch):
    monkeypatch.setattr(ports, "LISTEN_S", 0.05)
    assert "sent nothing" in verdict_on(device(b""))
    assert "baud rate" in ports.describe("port", None, []).text


def test_an_absent_port_and_a_file_that_is_no_port(tmp_path):
    assert verdict_on(tmp_path / "ttyUSB*").startswith("problem: Nothing is at")
    (tmp_path / "notes").touch()
    assert "not a serial port" in verdict_on(tmp_path / "notes")


def test_it_names_the_program_that_holds_a_port(device):
    path = device(b"")
    held = os.open(path, os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=[held]) as holder:
        os.close(held)
        assert f"is in use by 'cat' (process {holder.pid})" in verdict_on(path)


def test_ports_that_were_not_named_are_listed_but_not_opened(device, monkeypatch):
    path = device(lines("{},{},{}", resting(20)))
    monkeypatch.setattr(ports, "present_ports", lambda: [path])
    monkeypatch.delattr(ports, "open_port")
    assert only(ports.check_ports([]), "serial") == f"ok: {path} is there. Try it with --serial."


def test_permissions(device, tmp_path, monkeypatch):
    path = device(b"")
    # The tests may run as root, whom no mode bits stop.
    monkeypatch.setattr(os, "access", lambda path, mode: mode == os.F_OK and os.path.lexists(path))
    monkeypatch.setattr(ports, "group_name", lambda _: "dialout")
    assert "sudo usermod -aG dialout" in verdict_on(path)
    assert f"may not write to {tmp_path}" in only(host.check_disk(tmp_path / "new/state"), "state")
    assert "compile afresh" in only(host.check_cache(), "cache")


@pytest.mark.parametrize(("synchronised", "level"), [(True, "ok"), (False, "warning")])
def test_the_clock(monkeypatch, synchronised, level):
    monkeypatch.setattr(host, "host_is_synchronised", lambda: synchronised)
    assert only(host.check_clock(), "clock").startswith(level)


@pytest.mark.parametrize(("free", "level"), [(1e7, "problem"), (5e8, "warning"), (2e9, "ok")])
def test_free_space(monkeypatch, tmp_path, free, level):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    assert only(host.check_disk(tmp_path), "disk").startswith(level)


def test_a_state_directory_in_use_in_memory_or_blocked_by_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "MOUNTS", tmp_path / "mounts")
    host.MOUNTS.write_text(f"sd / ext4 rw 0 0\nnone {tmp_path}/a\\040b tmpfs rw 0 0\n")
    (tmp_path / "a b").mkdir()
    assert "a reboot empties it" in only(host.check_disk(tmp_path / "a b/state"), "state")
    assert "mounts is a file" in only(host.check_disk(tmp_path / "mounts/state"), "state")
    with closing(lock_folder(tmp_path / "state", "station")):
        assert "running station" in only(host.check_disk(tmp_path / "state"), "state")


def test_an_empty_a_damaged_and_a_sound_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RTCLASSIFY_CACHE", str(tmp_path))
    assert "first start will compile" in only(host.check_cache(), "cache")
    kernel = tmp_path / "kernels-features-0/features_0/clock.nbi"
    kernel.parent.mkdir(parents=True)
    kernel.touch()
    assert "damaged" in only(host.check_cache(), "cache")
    kernel.write_text("code")
    assert only(host.check_cache(), "cache").startswith("ok")


def test_bad_settings_do_not_stop_the_other_checks(tmp_path):
    (tmp_path / "station.toml").write_text('modle = "a.json"')
    findings = list(examine(tmp_path / "station.toml", [], None))
    assert "Did you mean 'model'" in only(findings, "settings")
    assert [finding.topic for finding in findings] == ["settings", "serial", "clock", "disk", "cache"]


def test_the_command_fails_until_the_fault_is_mended_and_makes_nothing(cli, tmp_path, device):
    config, environment = (
        tmp_path / "station.toml",
        os.environ | {"RTCLASSIFY_CACHE": str(tmp_path / "cache")},
    )
    config.write_text(
        f'model = "a.json"\nstate_dir = "state"\n[[serial]]\nport = "{device(frame(resting(5)))}"'
    )
    assert (
        "a.json, which is not there" in cli("doctor", "--config", config, fails=True, env=environment).stdout
    )
    (tmp_path / "a.json").touch()
    assert "tag 'ewe-1'" in cli("doctor", "--config", config, env=environment).stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.json", "station.toml"]
