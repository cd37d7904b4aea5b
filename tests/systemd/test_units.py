import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from rtclassify.station.config import load_config

SYSTEMD = Path(__file__).parent.parent.parent / "systemd"
UNITS = ["rtclassify.service", "rtclassify-bridge.service"]

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")


def analyze(folder, name, text, *arguments):
    """The installed program is absent here, so another stands in for it."""
    (folder / name).write_text(text.replace("/opt/rtclassify/bin/rtclassify", sys.executable))
    command = ["systemd-analyze", *arguments, folder / name]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return result.returncode, [line for line in result.stderr.splitlines() if name in line]


@needs_systemd
@pytest.mark.parametrize("name", UNITS)
def test_systemd_accepts_the_unit_and_rates_it_well_confined(tmp_path, name):
    text = (SYSTEMD / name).read_text()
    assert analyze(tmp_path, name, text, "verify") == (0, [])
    assert analyze(tmp_path, name, text, "security", "--offline=true", "--threshold=25") == (0, [])


@needs_systemd
def test_a_typo_in_a_unit_would_be_seen(tmp_path):
    text = (SYSTEMD / UNITS[0]).read_text().replace("WatchdogSec", "WatchdogSecs")
    assert analyze(tmp_path, UNITS[0], text, "verify")[1]


def test_both_units_restart_and_are_confined_alike():
    station, bridge = (set(re.findall(r"(?m)^\w+=.*", (SYSTEMD / name).read_text())) for name in UNITS)
    assert {"Type=notify", "WatchdogSec=60", "Restart=always", "StartLimitIntervalSec=0"} <= station
    assert {line.partition("=")[0] for line in station ^ bridge} == {
        *("Description", "ExecStart", "ExecReload", "EnvironmentFile"),
        *("StateDirectory", "CacheDirectory", "StandardOutput", "StandardError"),
    }


def test_the_example_settings_are_valid_with_their_commented_part_too(tmp_path):
    assert load_config(SYSTEMD / "station.toml", {}).state_dir == Path("/var/lib/rtclassify")
    (tmp_path / "station.toml").write_text(
        re.sub(r"(?m)^#(?=\S)", "", (SYSTEMD / "station.toml").read_text())
    )
    assert load_config(tmp_path / "station.toml", {}).zmq.allowed_keys == tmp_path / "allowed"


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="needs shellcheck")
def test_the_scripts_are_portable_shell():
    subprocess.run(["shellcheck", SYSTEMD / "install.sh", SYSTEMD / "rtclassify-admin"], check=True)
