"""Well-formed packets with absurd clocks, as broken firmware sends them."""

import random

import numpy as np
import pytest

from benchmarks.station_rig import NOON, Bench, packets, plain_message, stored, wander
from rtclassify.recordings.formats.journal_reader import read_journal
from tests.station.helpers import decided, expected

SAMPLES = wander(300)


def odd_packet(chance, second):
    rows = chance.choice([1, 2, 25, 200])
    t = chance.choice([None, None, NOON + second, NOON + second, 0, -9e10, 9e10, chance.uniform(0, 100)])
    fields = {
        "rate": chance.choice([None, 25, 25, 25, 25.1, 50, 1e-6, 1e5]),
        "seq": chance.choice([None, None, 0, 25 * second, 2**16 - 1, 2**63 - 1, chance.randrange(2**63)]),
        "boot": chance.choice([None, None, 0, 1]),
        "dated": chance.random() < 0.8,
    }
    if t is not None and chance.random() < 0.3:
        fields["times"] = [t + chance.choice([row / 25, row / 25, 0, -row, 1e9]) for row in range(rows)]
    sticky = random.Random(second // 20)  # Most faults last a while.
    fields |= {name: None for name in ("rate", "seq", "boot") if sticky.random() < 0.3}
    t = t if "times" in fields or sticky.random() < 0.6 else None
    return plain_message(f"odd-{chance.randrange(3)}", SAMPLES[:rows], t, **fields)


@pytest.mark.parametrize("seed", range(3))
def test_they_harm_neither_the_station_nor_its_store_nor_another_tag(tmp_path, seed):
    chance, messages = random.Random(seed), []
    for half in (range(150), range(150, 300)):
        with Bench(state_dir=tmp_path) as bench:
            for second in half:
                good = packets("good", SAMPLES[25 * second :][:25], NOON + second)
                bench.send([*good, odd_packet(chance, second), odd_packet(chance, second)], every_s=0.3)
            assert [tag.ledger.unexplained for tag in bench.view.tags()] == [0] * 4
            bench.stop()
        assert not {"internal_errors", "commits_failed"} & set(bench.counters.values)
        messages += bench.messages
    assert decided(messages, "good") == expected(SAMPLES)
    assert all(np.isfinite(block.row_times()).all() for block in read_journal(tmp_path))
    before = stored(tmp_path)
    (tmp_path / "station.db").unlink()
    with Bench(state_dir=tmp_path) as bench:
        assert stored(tmp_path) == before


@pytest.mark.parametrize("part", ["clocks.tag_clock.TagClock.place", "tags.tag.Tag.take"])
def test_an_unforeseen_fault_costs_one_tag_a_fresh_start(monkeypatch, part):
    with Bench() as bench:
        bench.send(packets("good", SAMPLES)[:100] + packets("unlucky", SAMPLES)[:99])
        with monkeypatch.context() as broken:
            broken.setattr(f"rtclassify.station.{part}", None)
            bench.send(packets("unlucky", SAMPLES)[99:100])
        bench.send(packets("good", SAMPLES)[100:] + packets("unlucky", SAMPLES)[100:])
    assert bench.counters.values["internal_errors"] == 1
    assert decided(bench.messages, "good") == expected(SAMPLES)
    assert decided(bench.messages, "unlucky")[-100:] == expected(SAMPLES[2500:], start=NOON + 100)[-100:]
