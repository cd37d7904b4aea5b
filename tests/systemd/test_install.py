"""The install script in a scratch folder. Its PATH holds no command that could change this computer."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.station_rig import MODEL
from rtclassify.links.security import create_keys
from rtclassify.native.cache import cache_root
from tests.station.helpers import edited_model

PROJECT = Path(__file__).parent.parent.parent
HARMLESS = ["chmod", "cp", "dirname", "env", "grep", "install", "ln", "mkdir", "mv", "rm"]
STAND_INS = {
    **dict.fromkeys(["chown", "pip", "sync", "systemctl", "useradd", "usermod"], ""),
    "id": '[ "$1" = -u ] && echo 0',
    "runuser": 'shift 3; exec "$@"',
    "python3": '[ "$1" = -c ] || { mkdir -p "$3/bin"; cp "$PATH/pip" "$PATH/rtclassify" "$3/bin"; }',
    # The real program, but with the tests' cache, which spares them a compilation.
    "rtclassify": f"""echo "cache $RTCLASSIFY_CACHE" >>"$DESTDIR/calls"
        export RTCLASSIFY_CACHE={shlex.quote(str(cache_root()))}
        exec {shlex.quote(sys.executable)} -m rtclassify "$@"
    """,
}


@pytest.fixture
def root(tmp_path):
    (tmp_path / "a root").mkdir()
    return tmp_path / "a root"


@pytest.fixture
def install(tmp_path, root):
    commands = tmp_path / "commands"
    commands.mkdir()
    for name in HARMLESS:
        (commands / name).symlink_to(shutil.which(name))
    for name, body in STAND_INS.items():
        (commands / name).write_text(f'#!/bin/sh\necho "{name} $*" >>"$DESTDIR/calls"\n{body}\n')
        (commands / name).chmod(0o755)

    def run(*arguments):
        (root / "calls").write_text("")
        environment = os.environ | {"PATH": str(commands), "DESTDIR": str(root), "SUDO_USER": "pi"}
        command = [PROJECT / "systemd/install.sh", *arguments]
        result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
        return result, (root / "calls").read_text()

    return run


def test_a_station_is_compiled_before_it_starts_and_a_new_model_needs_no_pip_or_restart(
    install, root, tmp_path
):
    settings = root / "etc/rtclassify"
    settings.mkdir(parents=True)
    own = 'model = "model.json"\n[[serial]]\nport = "absent"\n'
    (settings / "station.toml").write_text(own)
    result, calls = install("station", MODEL)
    assert result.returncode == 0, result.stderr
    assert calls.index("--config station.toml --check") < calls.index("systemctl restart rtclassify\n")
    assert f"cache {root}/var/cache/rtclassify" in calls and "--groups rtclassify pi" in calls
    assert (root / "etc/systemd/system/rtclassify.service").is_file()
    assert (settings / "station.key_secret").stat().st_mode & 0o777 == 0o640
    before = {path: path.read_bytes() for path in settings.glob("*.*")}
    assert before[settings / "station.toml"] == own.encode()

    (tmp_path / "bad.json").write_text("{}")
    result, calls = install("station", tmp_path / "bad.json")
    assert result.returncode == 1 and "not installed" in result.stderr and "systemctl" not in calls
    assert {path: path.read_bytes() for path in settings.glob("*.*")} == before

    new = edited_model(tmp_path / "new.json", name="new")
    result, calls = install("station", new)
    assert result.returncode == 0 and (settings / "model.json").read_text() == new.read_text()
    assert re.findall("^(?:pip|systemctl) .*", calls, re.MULTILINE) == ["systemctl reload rtclassify"]

    result, calls = install("station")
    assert result.returncode == 0 and "pip install" in calls and "systemctl restart" in calls


def test_a_bridge_keeps_its_key_and_options_when_its_station_moves(install, root, tmp_path):
    settings, (public, _) = root / "etc/rtclassify", create_keys(tmp_path / "station")
    result, calls = install("bridge", "tcp://127.0.0.1:5557", public)
    assert result.returncode == 0 and "systemctl restart rtclassify-bridge" in calls
    assert (settings / "upstream.key").read_text() == public.read_text()
    key, options = (settings / "bridge.key_secret").read_text(), settings / "bridge.env"
    options.write_text(options.read_text().replace("--serial", "--baud 9600 --serial"))

    assert install("bridge", "tcp://[::1]:5558", public)[0].returncode == 0
    assert (settings / "bridge.key_secret").read_text() == key
    assert options.read_text().splitlines()[1:] == [
        "STATION=tcp://[::1]:5558",
        'OPTIONS="--baud 9600 --serial /dev/serial/by-id/*"',
    ]


def test_mistakes_are_refused_before_anything_is_installed(install, root, tmp_path):
    public, secret = create_keys(tmp_path / "station")
    for arguments, said in [
        ([], "Usage"),
        (["station"], "Usage"),
        (["station", tmp_path / "absent.json"], "no model"),
        (["bridge", "127.0.0.1:5557", public], "not a station's address"),
        (["bridge", "tcp://127.0.0.1:5557", secret], "not a public key"),
    ]:
        result, _ = install(*arguments)
        assert result.returncode == 1 and said in result.stderr
    assert [path.name for path in root.iterdir()] == ["calls"]
