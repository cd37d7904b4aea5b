"""The page in headless Chromium, worked by keyboard and mouse."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.browser import CHROMIUM, DESK, PATIENCE_MS, chromium, drag, inside, place_of, wait_until_drawn
from benchmarks.station_rig import ANY_PORT, NOON, Command, connected, packets, simulate, wait_until
from tests.workbench.helpers import rows_in, state_at, viewing

TABLE = Path("ewe-labels.csv")
LABEL_LANE = 0.93  # of the plot's height, without a model


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("needs chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """No script may fail, break the security policy or ask anything of another host."""
    with browser.new_context(viewport=DESK, timezone_id="Asia/Tokyo", locale="en-GB") as context:
        context.set_default_timeout(PATIENCE_MS)
        faults = []
        context.on("weberror", lambda own: faults.append(own.error))
        context.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        context.on("request", lambda own: "http://127.0.0.1:" in own.url[:22] or faults.append(own.url))
        yield context.new_page()
    assert faults == []


def visit(page, url):
    page.goto(url)
    wait_until_drawn(page)


def type_name(page, key, name):
    page.keyboard.press(key)
    page.keyboard.type(name)
    page.keyboard.press("Enter")


def saved_as(page, expected):
    """Waits until the table and the page both hold these (start, end, label), to the second."""

    def agree():
        on_disk = [(round(start), round(end), name) for _, start, end, name in rows_in(TABLE)]
        shown = [
            (round(s["start"] - NOON), round(s["end"] - NOON), s["label"])
            for s in inside(page, "state.labels")
        ]
        return on_disk == shown == expected

    wait_until(lambda: TABLE.exists() and agree(), expected)


def test_from_an_unlabelled_file_to_a_running_station(page, ewe, tmp_path):
    with Command(tmp_path, "view", ewe, "--http", 0) as view:
        visit(page, view.wait_for(r"The page is at (\S+)")[1])
        assert "token" not in page.url
        expect(page.locator("#tools")).to_contain_text("21 Dec 2025, 12:00:00 UTC")
        page.keyboard.press("n")
        keys, asked, accepted = [], None, 0
        for _ in range(18):
            asked = wait_until(lambda last=asked: (now := inside(page, "state.selection")) != last and now)
            truth = state_at((asked["start"] + asked["end"]) / 2)
            if asked["question"]["guess"] == truth:
                expect(page.locator("#prompt")).to_contain_text(f"Is this {truth}?")
                page.keyboard.press("Enter")
                accepted += 1
            elif truth in keys:
                page.keyboard.press(str(keys.index(truth) + 1))
            else:
                keys.append(truth)
                type_name(page, str(len(keys)), truth)
        wait_until(lambda: inside(page, "state.selection") not in (None, asked))
        assert len(rows_in(TABLE)) == 18
        assert accepted >= 9
        page.keyboard.press("f")
        expect(page.locator("#model tbody tr")).to_have_count(3)
        expect(page.locator("#model")).to_contain_text("no random sample")
        page.keyboard.press("s")
        expect(page.locator("#model")).to_contain_text("rtclassify run ewe-model.json")
        page.keyboard.press("g")
        expect(page.locator(".state-row")).to_have_count(3)
        page.locator(".example").first.click()
        with page.expect_download() as download:
            page.get_by_label("Save this view as a figure").select_option("pdf")
        assert download.value.path().read_bytes().startswith(b"%PDF")
        view.kill()
        expect(page.locator("#lost")).to_contain_text("has stopped")

    schedule = [("walk", 30), ("rest", 30), ("run", 45)]
    with Command(tmp_path, "run", "ewe-model.json", "--zmq-pull", ANY_PORT) as station:
        with connected(station.address("zmq-pull")) as link:
            for message in packets("another ewe", simulate(schedule, seed=5)):
                link.send(message)
            wait_until(lambda: len(station.messages("decision")) >= 90)
        decided = [message["state"] for message in station.messages("decision")[:90]]
    assert np.mean(np.array(decided) == np.repeat(["walk", "rest", "run"], 30)) > 0.85


def test_dragging_adjusting_undoing_and_a_second_tab(page, ewe):
    awkward = "<img src=x onerror=alert(1)>"
    with viewing(ewe) as client:
        visit(page, client.url)
        visit(other := page.context.new_page(), client.base)
        drag(page, NOON + 30, NOON + 60)
        type_name(page, "1", awkward)
        saved_as(page, [(30, 60, awkward)])
        expect(page.locator(".behaviour bdi")).to_have_text(awkward)
        saved_as(other, [(30, 60, awkward)])
        drag(other, NOON + 100, NOON + 120)
        other.keyboard.press("1")
        saved_as(page, [(30, 60, awkward), (100, 120, awkward)])
        drag(page, NOON + 60, NOON + 75, LABEL_LANE)
        saved_as(page, [(30, 75, awkward), (100, 120, awkward)])
        page.keyboard.press("Delete")
        saved_as(page, [(100, 120, awkward)])
        page.keyboard.press("z")
        page.keyboard.press("Control+z")
        saved_as(page, [(30, 60, awkward), (100, 120, awkward)])
        page.keyboard.press("Shift+Z")
        saved_as(page, [(30, 75, awkward), (100, 120, awkward)])

        page.mouse.click(*place_of(page, NOON + 200))
        page.keyboard.press("]")
        expect(page.locator("#prompt")).to_contain_text(re.compile(r"ends 12:03:(19|20)"))
        for _ in range(12):
            page.keyboard.press("+")
        wait_until_drawn(page)
        samples = inside(page, "state.detail.traces.ax")
    rows = np.loadtxt(ewe, delimiter=",", skiprows=1)
    assert 20 < len(samples["time"]) < 30
    assert samples["mean"] == rows[np.searchsorted(rows[:, 0], np.array(samples["time"]) - 1e-3), 1].tolist()


def brightness(page):
    return page.evaluate(
        """() => {
            const pen = new OffscreenCanvas(1, 1).getContext("2d");
            pen.drawImage(document.getElementById("video"), 0, 0, 1, 1);
            return pen.getImageData(0, 0, 1, 1).data[0];
        }"""
    )


def test_lining_up_a_video_moves_the_cursor_and_an_imported_table(page, ewe):
    """The film goes from black to white at 4 s, when the animal begins to run: 60 s into the recording."""
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg on PATH")
    scene = "color=black:s=64x48:r=10:d=20,drawbox=c=white:t=fill:enable='gte(t,4)'"
    subprocess.run(
        ["ffmpeg", "-v", "error", "-f", "lavfi", "-i", scene, "-c:v", "libvpx", "film.webm"], check=True
    )
    Path("diary.csv").write_text("start,stop,behaviour\n0,4,walk\n4,12,run\n")
    files = {"video": Path("film.webm"), "labels": Path("diary.csv")}
    with viewing(ewe, **files) as client:
        visit(page, client.url)
        wait_until(lambda: page.evaluate("video.readyState") >= 2)
        page.keyboard.press("l")
        page.evaluate("video.currentTime = 4")
        wait_until(lambda: brightness(page) > 200)
        page.mouse.click(*place_of(page, NOON + 60))
        page.get_by_role("button", name="Move imported labels").click()
        expect(page.locator("#video-tools")).to_contain_text("Imported labels moved by")
    moved = rows_in(Path("diary-edited.csv"))
    assert [row[1] for row in moved] == pytest.approx([56, 60], abs=0.4)

    with viewing(ewe, **files) as client:
        visit(page, client.url)
        page.mouse.click(*place_of(page, NOON + 62))
        wait_until(lambda: brightness(page) > 200)
        page.mouse.click(*place_of(page, NOON + 58))
        wait_until(lambda: brightness(page) < 50)
        assert page.evaluate("video.currentTime") == pytest.approx(2, abs=0.7)
        page.keyboard.press("Space")
        wait_until(lambda: inside(page, "state.cursor") > NOON + 59)
        page.keyboard.press("n")
        asked = wait_until(lambda: inside(page, "state.selection"))
        assert NOON + 55 < asked["start"] < asked["end"] < NOON + 77  # Only what was filmed.
        wait_until(
            lambda: page.evaluate("video.paused") and inside(page, "state.cursor") >= asked["end"] - 0.5
        )
