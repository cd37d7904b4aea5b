"""The manual's examples, run as they are written but for ports and speed."""

import contextlib
import gzip
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtclassify
from benchmarks.station_rig import Command, decided_until, free_port, wait_until
from rtclassify.model.files import loads
from tests.workbench.helpers import Client

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), ROOT / "firmware_bridge" / "README.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "replay_data").symlink_to(ROOT / "replay_data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def label_fit_and_save(page, recording):
    """As a reader would on the page, with the simulation's own labels for answers."""
    truth = pd.read_csv(recording, index_col="time")["label"]
    page.wait_until_read()
    for _ in range(20):
        tag, start, end = map(page.post("next").get, ("tag", "start", "end"))
        page.post("edit", add=[[tag, start, end, truth.loc[start:end].mode()[0]]])
    page.post("fit")
    page.post("save_model")


def follow(page, folder, changes):
    lines = [
        line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("rtclassify")
    ]
    with contextlib.ExitStack() as running:
        for line in lines:
            for old, new in changes.items():
                line = line.replace(old, str(new))
            arguments = shlex.split(line, comments=True)[1:]
            if line.startswith("rtclassify run"):
                running.enter_context(Command(folder, *arguments)).wait_for("Ready")
                continue
            if line.startswith("rtclassify view"):
                with Command(folder, *arguments, "--http", 0) as view:
                    label_fit_and_save(Client(view.wait_for(r"The page is at (\S+)")[1]), arguments[1])
                continue
            result = subprocess.run(f"{sys.executable} -m {line}", shell=True, capture_output=True, text=True)
            assert result.returncode == 0, f"{line}\n{result.stderr}"
            if line.startswith("rtclassify replay"):
                wait_until(lambda: decided_until(folder / "state", "simulated-sheep-3-5", 0) > 580)


def test_the_tutorial(folder):
    follow("docs/tutorial.md", folder, {"5555": free_port(), "8080": 0, "--speed 10": "--speed max"})
    rows = {
        name: len((folder / f"{name}.csv").read_text().splitlines())
        for name in ("states", "decisions", "again")
    }
    assert rows["states"] == 601
    assert min(rows["decisions"], rows["again"]) > 5 * 570
    truth = pd.read_csv("replay_data/simulated-sheep-3.csv.gz")["label"][12::25].to_numpy()
    assert (pd.read_csv("states.csv")["state"] == truth).mean() > 0.85
    assert "<html" in (folder / "report.html").read_text()


def test_the_readme(folder):
    (folder / "collars").mkdir()
    for k in (1, 2):
        recording = gzip.decompress((ROOT / "replay_data" / f"simulated-sheep-{k}.csv.gz").read_bytes())
        (folder / "collars" / f"sheep-{k}.csv").write_bytes(recording)
    tag, port = os.openpty()
    follow("README.md", folder, {"/dev/ttyUSB0": os.ttyname(port), "8080": 0})
    os.close(tag)
    os.close(port)
    assert "grazing" in (folder / "states.csv").read_text()
    assert "RTCLASSIFY_STATE_GRAZING" in (folder / "tag" / "rtclassify_model.h").read_text()


def test_the_python_page(folder):
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    assert len(names["out"]) + len(names["rest"]) == 60
    assert rtclassify.load("model.json").states == ("grazing", "resting", "walking")


def test_the_example_recipe(folder):
    (folder / "mine.toml").write_text(blocks("docs/recipes.md", "toml")[0])
    model = rtclassify.fit("mine.toml", "replay_data/simulated-sheep-1.csv.gz", unsupervised=True)
    assert list(model.process.effects) == ["time_of_day.sin1", "time_of_day.cos1"]


def test_the_example_from_momentuhmm_has_its_logits():
    matrix = loads(blocks("docs/models.md", "json")[0].encode()).process.matrix(np.array([5.0]))
    log_odds = np.log([matrix[0, 1] / matrix[0, 0], matrix[1, 0] / matrix[1, 1]])
    assert log_odds == pytest.approx([-2 + 0.3 * 5, -1 - 0.2 * 5], abs=1e-5)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
