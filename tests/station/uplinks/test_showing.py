"""Tags that send summaries, in the API, the metrics, `status` and the page."""

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.station_rig import STATES, packets, wander
from rtclassify.station.runtime.daemon import status_file
from tests.station.helpers import edited_model
from tests.station.uplinks.helpers import PERIOD_S, START, decisions, reports, roaming, sent, true_shares
from tests.station.web.helpers import fetch, rows_of, served
from tests.station.web.test_browser import browser, fits, page  # noqa: F401

TRUTH = roaming(48)
CAME = [*range(10), *range(20, 48)]
NAME = "<b>seal</b>"


@pytest.fixture(scope="module")
def beach(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beach")
    with served(state_dir=folder / "state", wall=START + 48 * PERIOD_S) as bench:
        messages = sent(TRUTH, 12)
        bench.send(reports(NAME, [messages[each] for each in CAME], rssi=-112.0, snr=-4.0, device="70B3"))
        bench.send(
            reports("stray", sent(TRUTH[:600], model=edited_model(folder / "other.json", name="other")))
        )
        bench.send([decisions("ewe", TRUTH[:100], 0, t=START), *packets("ram", wander(30))])
        bench.commit()
        yield bench


@pytest.mark.parametrize("start", [None, START + 7.5 * PERIOD_S])
def test_the_history_has_a_cell_for_each_period_and_nothing_finer(beach, start):
    first = 7 if start else 0
    past = fetch(beach.url, "/api/history", tag=NAME, **({"start": start} if start else {})).json
    seconds = PERIOD_S * true_shares(TRUTH) * np.isin(np.arange(48), CAME)[:, None]
    assert past["ethogram"]["edges"] == [START + PERIOD_S * number for number in range(first, 49)]
    assert np.array(past["ethogram"]["seconds"]) == pytest.approx(seconds[first:], abs=0.3)
    assert (past["total"]["unobserved_s"], past["total"]["bouts"], past["bouts"]) == (3000, [None] * 3, [])
    assert len(past["periods"]) == len(CAME) - first
    tag = fetch(beach.url, "/api/tag", tag=NAME).json
    assert (tag["decisions"], tag["signal"], tag["probability"], tag["state"]) == (
        None,
        None,
        None,
        STATES[TRUTH[-1]],
    )
    assert tag["strip"]["cell_s"] == PERIOD_S and tag["strip"]["states"][10:20] == [None] * 10
    assert np.array(tag["summaries"]["percents"]) == pytest.approx(seconds / 3, abs=0.6)


def test_the_metrics_and_status_have_the_signal_and_the_missed_messages(beach, cli):
    families = text_string_to_metric_families(fetch(beach.url, "/metrics").text)
    own = {
        each.name: each.value
        for family in families
        for each in family.samples
        if each.labels == {"tag": NAME}
    }
    names = ("rssi_dbm", "snr_db", "missed_messages", "period_seconds", "battery_volts")
    assert [own[f"rtclassify_tag_{name}"] for name in names] == [-112, -4, 10, PERIOD_S, 3.9]
    with status_file(beach.view.state_dir, beach.view):
        status = cli("status", beach.view.state_dir).stdout
    assert f"{NAME}: every 5 min, 10 missed, signal -112 dBm, SNR -4 dB, device 70B3" in status
    assert "stray: The tag runs another model" in status and "nan" not in status


def test_the_page(beach, page):  # noqa: F811
    page.goto(beach.url)
    expect(page.locator("a.row.trouble")).to_contain_text("another model")
    expect(row := page.locator("a.row", has_text=NAME)).to_contain_text("every 5 min, -112 dBm")
    assert fits(page)
    row.click()
    page.get_by_role("link", name="24 h").click()
    expect(page.locator(".periods tbody tr")).to_have_count(len(CAME))
    text = page.locator("#view").inner_text()
    assert "Missed messages\n10" in text and not {"Bouts", "Probability", "Decisions"} & set(text.split())
    assert fits(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Periods").click()
    assert len(rows_of(download.value.path().read_text())) == len(CAME)
    for tag, words in (("ewe", "Latest bouts"), ("stray", "another model")):
        page.goto(f"{beach.url}#tag={tag}")
        expect(page.locator("#view")).to_contain_text(words)
        assert "NaN" not in page.locator("#view").inner_text()
