"""The page in headless Chromium."""

import contextlib
import json
import re
import shutil
from urllib.parse import urlencode

import msgpack
import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.station_rig import ANY_PORT, MODEL, NOON, Command, connected, packets, simulate
from rtclassify.station.config import HttpSettings
from rtclassify.station.web.server import serve
from tests.engine import zoo
from tests.station.web.helpers import ODD_NAMES, battery, rows_of, served

PATIENCE_MS = 120_000
PHONE = {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("needs chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        arguments = ["--disable-gpu", "--disable-quic"]
        with contextlib.closing(playwright.chromium.launch(executable_path=path, args=arguments)) as launched:
            yield launched


@pytest.fixture
def page(browser):
    """On a phone. No script may fail, break the security policy or ask anything of another host."""
    with browser.new_context(viewport=PHONE, timezone_id="UTC", locale="en-GB") as context:
        context.set_default_timeout(PATIENCE_MS)
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda own: own.url.startswith("http://127.0.0.1:") or faults.append(own.url))
        yield page
    assert faults == []


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_a_running_station_shows_a_change_of_state_an_alert_and_its_own_end(page, tmp_path):
    (config := tmp_path / "station.toml").write_text("[alerts]\nhold_s = 0\n")
    arguments = ("run", MODEL, "--config", config, "--zmq-pull", ANY_PORT, "--http", "0")
    with Command(tmp_path, *arguments) as station, connected(station.address("zmq-pull")) as link:
        page.goto(station.wait_for(r"The page is at (\S+)")[1])
        expect(page.locator("#view")).to_contain_text("Waiting for the first packet")
        messages = packets("ewe", simulate([("rest", 20), ("run", 20)]))
        for part, state in ((messages[:20], "rest"), (messages[20:], "run")):
            for message in part:
                link.send(message)
            expect(page.locator("a.row .state")).to_have_text(state)
        expect(page.locator(".trouble")).to_have_count(0)
        link.send(battery("ewe", 3.1, NOON + 40))
        expect(page.locator(".trouble")).to_contain_text("The battery fell to 3.10 V.")
        page.locator("a.row").click()
        expect(page.locator("#view")).to_contain_text("25 Hz, as stated")
        expect(page.get_by_role("row", name="Used 1,001")).to_be_visible()
        page.get_by_role("link", name="Station").click()
        expect(page.get_by_role("row", name="Received")).to_contain_text("1,001")
        page.get_by_role("link", name="Alerts").click()
        expect(page.locator(".log li")).to_contain_text("ewe")
        expect(page.locator("#link")).to_have_text("Live")
        station.stop()
        expect(page.get_by_role("alert")).to_contain_text("The connection to the station is lost")


def test_the_page_recovers_when_the_connection_does(page, farm):
    page.route("**/api/**", lambda route: route.abort())
    page.goto(farm.url + "#view=station")
    expect(page.locator("#lost")).to_be_visible()
    page.unroute("**/api/**")
    expect(page.locator("#view")).to_contain_text("The station is healthy")
    expect(page.locator("#lost")).to_be_hidden()


def test_names_stay_text_and_lead_to_their_tags(page, farm):
    page.goto(farm.url)
    for name in ODD_NAMES:
        page.locator("a.row").filter(has=page.get_by_text(name, exact=True)).click()
        expect(page.locator("#view h1").first).to_have_text(name)
        assert fits(page)
        page.go_back()
    expect(page.locator("a.row")).to_have_count(10)
    assert page.locator("#view img").count() == 0
    assert fits(page)


def test_a_tags_view_has_its_charts_budgets_and_download(page, farm):
    page.goto(farm.url + "#tag=ewe")
    expect(page.locator("path.line")).to_have_count(3)
    expect(page.locator(".plot .provisional")).to_be_visible()
    expect(page.locator("#view")).to_contain_text("The last 5 s may still change")
    expect(page.locator(".ethogram .lane .unobserved")).to_have_count(2)  # the gap, and the silence since
    expect(page.locator(".budget tbody td:first-child")).to_have_text(["rest", "walk", "run", "unobserved"])
    expect(page.locator(".days > span")).to_have_text([re.compile("22 Dec"), re.compile("21 Dec")])
    with page.expect_download() as download:
        page.get_by_role("link", name="Bouts").click()
    states = [row["state"] for row in rows_of(download.value.path().read_text())]
    assert list(dict.fromkeys(states)) == ["rest", "walk", "run"]


def test_a_thousand_tags_are_paged_and_searched(page):
    with served() as bench:
        samples = simulate([("walk", 1)])
        bench.send(packets(f"ewe-{number}", samples)[0] for number in range(1, 1001))
        page.goto(bench.url)
        expect(page.locator("#summary")).to_contain_text("1,000 tags")
        page.get_by_role("link", name="Next").click()
        expect(page.locator("a.row .tag")).to_have_text([f"ewe-{number}" for number in range(51, 101)])
        page.get_by_role("searchbox").fill("EWE-777")
        expect(page.locator("a.row .tag")).to_have_text(["ewe-777"])


def test_a_two_level_model_shows_its_dives(page, tmp_path):
    (model := tmp_path / "dives.json").write_text(json.dumps(zoo.content("dives")))
    with served(model=model, state_dir=tmp_path / "state") as bench:
        fields = {"tag": "whale", "t": NOON, "rate": zoo.RATE, "channels": zoo.CHANNELS}
        bench.send([msgpack.packb(fields | {"samples": zoo.stream(120).tolist()})])
        bench.commit()
        depths = [f"{dive['max_depth']:.1f} m" for dive in reversed(bench.of_type("dive"))]
        assert len(depths) > 3
        page.goto(f"{bench.url}#{urlencode({'tag': 'whale'})}")
        expect(page.locator(".dives tbody td:last-child")).to_have_text(depths)


def test_the_token_is_asked_for_once(page, farm):
    with serve(HttpSettings(listen="0", token="open sesame"), farm.view) as url:
        page.goto(url)
        page.get_by_label("Token").fill("open sesame")
        page.get_by_role("button").click()
        expect(page.locator("a.row")).to_have_count(10)
        assert page.url == url
