import json
import os
import re
import signal

import numpy as np
import pytest

import rtclassify
from benchmarks.firmware_rig import HOST, SANITISED
from rtclassify.errors import InputError
from rtclassify.firmware.ensembles import as_bytes
from rtclassify.firmware.folder import library_files, write_files
from rtclassify.firmware.footprint import linked_footprint
from rtclassify.firmware.program import Program
from tests.engine import zoo
from tests.firmware.generated import in_eight_bits
from tests.firmware.helpers import LIBRARY, available, tool

SHEEP = LIBRARY.parent / "replay_data" / "sheep.json"
AWKWARD = ['*/ "); exit(1); //', "a\\", "??/\n#error", "é1 %s", "é1_%s", "休息"]


def self_test(folder):
    sources = [*folder.glob("*.c"), *folder.glob("examples/SelfTest/*.c")]
    return SANITISED.run(available(SANITISED).build(sources, folder / "self-test", f"-I{folder}"))


def test_from_a_model_to_a_self_test_that_passes_and_can_fail(cli, tmp_path):
    calibration, folder = tmp_path / "ewe.toml", tmp_path / "my tag"
    calibration.write_text("offset = [0.05, -0.02, 0.1]\ngain = [1.1, 0.9, 1.0]\n")
    options = ("--lag", 2.5, "--calibration", calibration, "--axes", "y,-x,z")
    said = cli("firmware", SHEEP, "-o", f"{folder}/", *options).stdout
    program = Program.of(rtclassify.load(SHEEP), 2)
    assert "4 s: 2 s for the windows, and a lag of 2 s" in said
    assert (
        f"{program.ram_bytes:,} bytes for" in said
        and f"{program.constant_bytes:,} bytes of constants" in said
    )
    assert re.search(r"Cortex-M4F +[\d,]+ bytes of flash|install arm-none-eabi-gcc", said)
    assert "function decodeUplink" in (folder / "extras/decodeUplink.js").read_text()
    assert json.loads((folder / "library.json").read_text())["headers"] == "rtclassify_model.h"
    assert self_test(folder).startswith("PASSED")

    constants = folder / "rtclassify_model.c"
    assert "{0.0f, 0.9f, 0.0f}" in constants.read_text()
    constants.write_text(constants.read_text().replace("{0.0f, 0.9f, 0.0f}", "{0.0f, 0.901f, 0.0f}"))
    with pytest.raises(RuntimeError, match="FAILED"):
        self_test(folder)


def test_names_stay_text_in_c_and_the_header_suits_cpp(tmp_path):
    features = [{"name": AWKWARD[0], "statistic": "mean", "of": AWKWARD[2]}]
    process = {"kind": "markov", "transitions": np.full((6, 6), 1 / 6).tolist()}
    emissions = [zoo.normals(AWKWARD[0], *range(6))]
    model = zoo.model(
        "markov", name="\\\n*/", states=AWKWARD, features=features, process=process, emissions=emissions
    )
    write_files(library_files(Program.of(model)), tmp_path)
    (tmp_path / "main.c").write_text(r"""
        #include <stdio.h>
        #include "rtclassify_model.h"
        int main(void) {
            for (int k = RTCLASSIFY_STATE_EXIT_1; k <= RTCLASSIFY_STATE_5; k++) {
                printf("%s|", rtclassify_state_names[k]);
            }
            printf("%s", RTCLASSIFY_MODEL_NAME);
        }
    """)
    sources = [tmp_path / "main.c", tmp_path / "rtclassify_model.c"]
    assert HOST.run(available(HOST).build(sources, tmp_path / "names")).split("|") == [*AWKWARD, model.name]
    tool("avr-g++", "-xc++", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", tmp_path / "main.c")


SHIFTED = {"family": "normal", "mean": 0, "sd": 1, "effects": {"mean": {"wind": 1}}}
PEAK = {"name": "x", "statistic": "dominant_frequency", "of": "az"}
REFUSED = {
    "hierarchical with dives. Use markov": ("dives", {}),
    "conditional. Use markov": ("conditional", {}),
    "family of x is spline. Use a mixture of normals": ("spline", {}),
    "time_of_day. Use a covariate": ("covariates", {}),
    "'x' is a dominant_frequency. Use band_power": ("mixture", {"features": [PEAK]}),
    "wind acts on the distribution of x": (
        "mixture",
        {"covariates": zoo.WIND} | zoo.two_states(["x"], SHIFTED, SHIFTED),
    ),
    "limit is 262,144. Use a shorter --lag": ("markov", {"lag_s": 10_000}),
    "number 1e\\+60": ("markov", {"emissions": [zoo.normals("x", 0, 1, 1e60)]}),
    "spread of 1e-60": ("markov", {"emissions": [zoo.normals("x", 0, 1, 2, sd=1e-60)]}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_a_tag_cannot_run_is_named_with_the_nearest_that_it_can(message):
    kind, changes = REFUSED[message]
    with pytest.raises(InputError, match=message):
        Program.of(zoo.model(kind, **changes))


def test_a_whole_series_is_refused_and_nothing_is_written(cli, tmp_path):
    assert (
        "--lag in seconds"
        in cli("firmware", SHEEP, "-o", tmp_path / "tag", "--lag", "full", fails=True).stderr
    )
    assert not (tmp_path / "tag").exists()


def texts(folder):
    paths = filter(os.path.isfile, folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_text(encoding="utf-8") for path in paths}


def test_a_file_that_cannot_be_written_leaves_the_earlier_library_whole(tmp_path):
    old, new = (library_files(Program.of(zoo.model(kind))) for kind in ("markov", "mixture"))
    write_files(old, tmp_path)
    (tmp_path / "taken").mkdir()
    for files in (new | {"taken": ""}, {"taken": ""} | new):
        with pytest.raises(InputError, match="is a folder"):
            write_files(files, tmp_path)
        assert texts(tmp_path) == old


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_waits_until_the_library_is_of_one_model(tmp_path, monkeypatch, request, number):
    old, new = (library_files(Program.of(zoo.model(kind))) for kind in ("markov", "mixture"))
    write_files(old, tmp_path)
    usual = signal.signal(number, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(number, usual))
    synced = []

    def signal_at_the_second_file(file):
        synced.append(file)
        if len(synced) == 2:
            signal.raise_signal(number)

    monkeypatch.setattr(os, "fsync", signal_at_the_second_file)
    with pytest.raises(KeyboardInterrupt):
        write_files(new, tmp_path)
    assert texts(tmp_path) == new


def test_only_an_earlier_library_is_written_over(tmp_path):
    files = library_files(Program.of(zoo.model("markov")))
    (tmp_path / "library.json").write_text("mine")
    with pytest.raises(InputError, match="json of its own"):
        write_files(files, tmp_path)
    with pytest.raises(InputError, match="is a file"):
        write_files(files, tmp_path / "library.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

    write_files(files, folder := tmp_path / "tag")
    (folder / "notes.txt").write_text("mine")
    process = {"kind": "markov", "transitions": np.full((16, 16), 1 / 16).tolist()}
    many = zoo.model(
        "markov", states=list("abcdefghijklmnop"), process=process, emissions=[zoo.normals("x", *range(16))]
    )
    write_files(library_files(Program.of(many)), folder)
    assert many.digest in (folder / "rtclassify_model.h").read_text()
    assert (folder / "notes.txt").exists() and not (folder / "extras/decodeUplink.js").exists()


def test_fast_math_is_refused(tmp_path):
    write_files(library_files(Program.of(zoo.model("markov"))), tmp_path)
    with pytest.raises(RuntimeError, match="without -ffast-math"):
        available(HOST).build([tmp_path / "rtclassify_model.c"], tmp_path / "program", "-Ofast")


def test_without_a_cross_compiler_there_is_no_total(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert linked_footprint(tmp_path, "Cortex-M0") is None


def test_weights_take_a_byte_only_if_the_model_rounded_them():
    weights = np.random.default_rng(0).normal(size=(30, 5))
    levels, scales = as_bytes(in_eight_bits(weights).T)
    np.testing.assert_allclose(levels * scales[:, None], in_eight_bits(weights).T, rtol=1e-12)
    assert as_bytes(weights.T) is None
