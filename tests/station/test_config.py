import re
from pathlib import Path

import pytest

from benchmarks.station_rig import MODEL
from rtclassify.errors import InputError
from rtclassify.station.config import load_config
from rtclassify.station.runtime.daemon import check_station
from rtclassify.station.tags.plan import make_plan, make_profile, matching_rules

ROOT = Path(__file__).parents[2]
BASE = f'model = "{MODEL}"\nserial = [{{port = "/dev/absent"}}]\n'
STORED = 'state_dir = "state"\n'


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("RTCLASSIFY_TOKEN", raising=False)


def written(folder, text, encoding="utf-8"):
    (folder / "station.toml").write_text(text, encoding)
    return folder / "station.toml"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("statedir = 'x'", "Did you mean 'state_dir'"),
        ("[zmq]\nlag = 3", "under the right .heading"),
        ("lag = -1", "lag: Expected `float` >= 0"),
        ("lag = nan", "lag: Expected"),
        ("state_dir = 5", "state_dir: Expected a path"),
        ("zmq.pull = 'localhost:5555'", "Write it like tcp://"),
        ("zmq.pull = 'tcp://127.0.0.1:99999'", "not a ZeroMQ address"),
        ("zmq.pull = 'tcp://*:5555'", "--insecure"),
        ("zmq.pub = 'tcp://0.0.0.0:5555'", "--insecure"),
        ("zmq = {bridge = 'tcp://*:5557', secret_key = 'k'}", "needs allowed_keys"),
        ("zmq = {pull = 'tcp://*:1', secret_key = 'k', allowed_keys = '.'}", "rtclassify keys"),
        ("http.listen = '0.0.0.0:8080'", "set a token"),
        ("http.listen = 'http://localhost:8080'", "Write it like 127.0.0.1:8080"),
        ("mqtt.url = 'mqtt://localhost'", "need a state_dir"),
        (STORED + "mqtt.url = 'localhost'", "mqtt://HOST"),
        (STORED + "mqtt = {url = 'mqtt://localhost', prefix = 'a/#'}", "mqtt.prefix"),
        (STORED + "mqtt = {url = 'mqtts://localhost', ca_file = 'station.toml'}", "not a certificate"),
        (STORED + "webhook.url = 'file:///tmp/alerts'", "https://HOST"),
        ("alerts.states.rset = 5", "Did you mean 'rest'"),
        ("alerts.off = ['batery']", "'batery' is not one of silent, battery"),
        ("[[tags]]\nmatch = 'a'\nclock = 'gps'", "not one of auto, tag, host"),
        ("[[tags]]\nmatch = 'a'\nalerts.silent = 5", r"tags\[0\].alerts: .*Did you mean 'silent_s'"),
        ("[[tags]]\nmatch = 'a'\nmodel = 'absent.json'", "Cannot read the model .*absent.json"),
        ("[[tags]]\nmatch = 'a'\ncovariates.mass = 40", "covariate 'mass' that no model has"),
        ("[[tags]]\nmatch = 'a'\ncalibration.axes = 'x,x,z'", "each of x, y and z once"),
        ("lag = 1e8", "Use a shorter lag"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        check_station(load_config(written(tmp_path, BASE + text), {}))


@pytest.mark.parametrize(
    ("flags", "complaint"), [({}, "no model"), ({"model": "m.json"}, "nothing to listen to")]
)
def test_a_station_needs_a_model_and_a_link(flags, complaint):
    with pytest.raises(InputError, match=f"^There is {complaint}"):
        load_config(None, flags)


def test_a_password_in_an_address_is_not_shown(tmp_path):
    with pytest.raises(InputError) as raised:
        load_config(written(tmp_path, BASE + STORED + "mqtt.url = 'mqtt://me:hunter2@localhost'"), {})
    assert "hunter2" not in str(raised.value)


def test_paths_start_from_the_file_and_flags_override_it(tmp_path):
    text = BASE + STORED + "lag = 5\n[zmq]\npull = 'tcp://*:5555'\n"
    config = load_config(written(tmp_path, text, "utf-8-sig"), {"lag": 2, "zmq": {"insecure": True}})
    assert (config.state_dir, config.lag, config.zmq.pull) == (tmp_path / "state", 2, ("tcp://*:5555",))


def test_later_rules_win_setting_by_setting(tmp_path):
    rules = """
        alerts.battery_v = 3.0
        tags = [
            {match = "seal-*", lag = 2, alerts = {silent_s = 60}},
            {match = "seal-[7]", calibration = {axes = "y,x,z"}, alerts = {loss = 0.5}},
        ]"""
    plan, models = make_plan(load_config(written(tmp_path, BASE + rules), {}))
    seven, cow = (make_profile(plan, matching_rules(plan, tag), models) for tag in ("seal-7", "cow"))
    assert (seven.setup.lag, seven.setup.calibration.axes) == (2, "y,x,z")
    assert (seven.alerts.battery_v, seven.alerts.silent_s, seven.alerts.loss) == (3.0, 60, 0.5)
    assert (cow.setup.lag, cow.setup.calibration, cow.alerts.silent_s) == (None, None, 900)


@pytest.mark.parametrize("page", ["station.md", "alerts.md"])
def test_the_examples_in_the_docs_are_valid(tmp_path, page):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        flags = {"model": "model.json", "state_dir": "state", "zmq": {"sub": ["tcp://127.0.0.1:1"]}}
        load_config(written(tmp_path, example), flags)
