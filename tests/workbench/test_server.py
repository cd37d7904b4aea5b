"""Who may ask, and for what."""

import json
from pathlib import Path

import pytest

from benchmarks.station_rig import NOON
from rtclassify.errors import InputError
from rtclassify.workbench.server import loopback_address
from tests.workbench.helpers import Refused, viewing

EDIT = json.dumps({"add": [["ewe", NOON, NOON + 5, "rest"]]}).encode()


def test_only_the_page_itself_may_read_or_write(ewe):
    (video := Path("film.mp4")).write_bytes(b"0123456789")
    strangers = [
        (401, {"Authorization": None}),
        (401, {"Authorization": "Bearer guess"}),
        (403, {"Host": "rebound.example"}),
        (403, {"Origin": "http://127.0.0.1:1"}),
        (403, {"Origin": "null"}),
        (403, {"Sec_Fetch_Site": "same-site"}),
    ]
    with viewing(ewe, video=video) as client:
        for status, headers in strangers:
            for path, body in (("api/edit", EDIT), ("api/status", None), ("video", None)):
                assert client.request(path, body, **headers)[0] == status, (path, headers)
        assert client.request("api/edit", EDIT, Content_Type="text/plain")[0] == 415
        assert client.request("api/edit")[0] == 405
        assert b"needs its token" in client.request("", Authorization=None)[1]
        assert not Path("ewe-labels.csv").exists()
        assert client.request("api/edit", EDIT, Origin=client.base.rstrip("/"))[0] == 200
        assert client.request("video", Range="bytes=2-4") == (206, b"234")


def test_it_serves_no_file_that_it_was_not_given(ewe):
    with viewing(ewe) as client:
        for path in ("ewe.csv", "video", "workbench/../api.py", "workbench/%2e%2e/api.py", f"static/{ewe}"):
            assert client.request(path)[0] == 404, path
        assert client.request("workbench/plot/lanes.js")[0] == 200


def test_nonsense_is_refused_in_words(ewe):
    window = {"tag": "ewe", "start": NOON, "end": NOON + 1}
    with viewing(ewe) as client:
        for wrong in ({"start": "nan"}, {"end": "1e300"}, {"end": NOON}, {"bins": 10**9}, {"tag": "ram"}):
            with pytest.raises(Refused):
                client.get("window", **window | wrong)
        for span in (["ram", 0, 1, "a"], ["ewe", 2, 1, "a"], ["ewe", 0, 1], ["ewe", 0, 1e300, "a"]):
            with pytest.raises(Refused):
                client.post("edit", add=[span])
        for route in ("save_model", "align"):
            with pytest.raises(Refused, match=r"no model yet|No video"):
                client.post(route, tag="ewe", time=0)
        assert client.request("api/edit", b"\xff{")[0] == 400
        assert client.get("window", tag="ewe", start=0, end=1)["traces"]["ax"]["time"] == []


def test_it_listens_on_this_computer_only():
    assert loopback_address("8080") == ("127.0.0.1", 8080)
    assert loopback_address("[::1]:0") == ("::1", 0)
    for address in ("0.0.0.0:8080", "*:8080", "laptop:8080", "8080x", "70000"):
        with pytest.raises(InputError, match=r"127\.0\.0\.1"):
            loopback_address(address)
