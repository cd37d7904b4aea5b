"""Files and the station agree on where a step ends."""

import io
import json

import msgpack
import numpy as np
import pandas as pd
import pytest

from benchmarks.station_rig import NOON, Bench
from rtclassify.budgets.bouts import concatenate, find_bouts, whole_bouts
from tests.engine import zoo


def table(result):
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.parametrize("size", [1, 2, 3, 9])
def test_a_dive_cuts_the_surface_short_and_keeps_its_tail(size):
    time, state = np.array([0, 2, 2.5, 4.5, 8.2, 10.2, 14, 16, 20.5]), np.array([1, 1, 0, 0, 1, 1, 1, 0, 1])
    cuts = [slice(first, first + size) for first in range(0, 9, size)]
    bouts = concatenate(list(whole_bouts((find_bouts(time[c], state[c], 2, surface=1), 2, 1) for c in cuts)))
    assert list(zip(bouts.start, bouts.end, strict=True)) == [
        (0, 2.5),
        (2.5, 8.2),
        (8.2, 12.2),
        (14, 16),
        (16, 18),
        (20.5, 22.5),
    ]


def test_a_file_and_a_station_give_the_true_time_at_the_surface(tmp_path, cli):
    rows = zoo.stream(300)[:, :4]
    lengths = np.random.default_rng(0).integers(25, 90, 120)
    rows[:, 3] = np.repeat(np.arange(120) % 2 * 5, lengths)[: len(rows)]
    rows[:40, 3] = rows[-100:, 3] = 0
    rows[-130:-100, 3] = 5
    features = [{"name": "x", "statistic": "mean", "of": "ax"}, {"name": "y", "statistic": "sd", "of": "az"}]
    (model := tmp_path / "dives.json").write_text(json.dumps(zoo.content("dives", features=features)))
    frame = pd.DataFrame(rows, columns=zoo.CHANNELS[:4]).assign(time=NOON + np.arange(len(rows)) / zoo.RATE)
    frame.to_csv(tmp_path / "whale.csv", index=False)
    cli("classify", model, tmp_path / "whale.csv", "-o", tmp_path / "states.csv")
    with Bench(model=model, state_dir=tmp_path / "state") as bench:
        head = {"tag": "whale", "t": NOON, "rate": zoo.RATE, "channels": zoo.CHANNELS[:4]}
        bench.send([msgpack.packb(head | {"samples": rows.tolist()})])
        bench.stop()
    assert not bench.of_type("gap")

    from_file, from_station = (
        table(cli("budget", tmp_path / name, "--by", "all")).drop(columns="mean_odba")
        for name in ("states.csv", "state")
    )
    pd.testing.assert_frame_equal(from_file, from_station, atol=1e-3)
    seconds = from_file.set_index("state").seconds
    assert seconds["surface"] == pytest.approx((rows[:, 3] == 0).sum() / zoo.RATE, rel=0.01)
    assert seconds["unobserved"] == 0
    live, stored = (
        table(cli("export", tmp_path / "state", "--table", "bouts")),
        table(cli("budget", tmp_path / "state", "--bouts")),
    )
    pd.testing.assert_frame_equal(*(each[["start", "end", "state"]] for each in (live, stored)))


def test_the_real_blue_whale_is_at_the_surface_between_its_dives(real_data, tmp_path, cli):
    model, states = tmp_path / "whale.json", tmp_path / "states.csv"
    cli("fit", "whale", real_data / "blue-whale", "--starts", 2, "-o", model)
    cli("classify", model, real_data / "blue-whale", "-o", states)
    depth = table(cli("convert", real_data / "blue-whale")).depth.to_numpy()
    edges = np.flatnonzero(np.diff(depth > 0.5, prepend=False, append=False))
    under_s = sum(length for length in (edges[1::2] - edges[::2]) / 10 if length >= 10)
    seconds = table(cli("budget", states, "--by", "all")).set_index("state").seconds
    assert seconds["surface"] == pytest.approx(len(depth) / 10 - under_s, rel=0.01)
