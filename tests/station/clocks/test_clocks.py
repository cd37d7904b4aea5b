"""Ordering and timing of packets. The clock is passed in, so nothing here sleeps."""

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtclassify.blocks import ACCELERATION, Block
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.service.counters import Counters
from rtclassify.service.host_clock import HostClock
from rtclassify.station.clocks.pieces import decode_block
from rtclassify.station.clocks.tag_clock import ClockRules, TagClock
from rtclassify.station.ledger import Books, Ledger
from rtclassify.wire.messages import encode_block

NOON = 1_766_318_400.0
RATE = 25


class Receiver:
    """One tag's clock. Each packet's samples hold its serial number, to be recognised when it is placed."""

    def __init__(self, *, restored_each_time=False, **rules):
        self.clock, self.rules, self.counters = TagClock(), ClockRules(**rules), Counters(quiet=True)
        self.blocks, self.placements, self.books = [], [], Books(Ledger(), self.counters)
        self.restored_each_time = restored_each_time

    def send(self, serial, arrival, *, rows=RATE, rate=RATE, **fields):
        block = Block("tag", ACCELERATION, np.full((rows, 3), float(serial)), rate=rate, **fields)
        message = encode_block(block, compact=True)
        arrival = arrival if isinstance(arrival, Arrival) else Arrival(arrival)
        self._note(self.clock.place(decode_block(message), message, arrival, self.rules, self.books), message)
        if self.restored_each_time:
            self.clock = msgspec.msgpack.decode(msgspec.msgpack.encode(self.clock), type=TagClock)

    def release(self):
        self._note(self.clock.release(self.rules, self.books, everything=True), None)

    def _note(self, placements, message):
        self.placements += placements
        self.blocks += [each.apply(decode_block(each.message or message)) for each in placements]

    @property
    def order(self):
        return [int(block.samples[0, 0]) for block in self.blocks]

    @property
    def times(self):
        return np.concatenate([block.row_times() for block in self.blocks])


@given(st.randoms(use_true_random=False), st.sampled_from(["stamps", "counter"]), st.booleans())
def test_shuffled_and_repeated_packets_come_out_once_and_in_order(random, kind, restored):
    serials = [*range(1, 60), *random.sample(range(1, 60), 15)]
    serials.sort(key=lambda serial: serial + random.uniform(0, 5))
    receiver = Receiver(restored_each_time=restored, reorder_s=10)
    for place, serial in enumerate([0, *serials]):
        fields = {"t": NOON + serial} if kind == "stamps" else {"boot": 1, "seq": serial * RATE}
        receiver.send(serial, NOON + 0.8 * place, **fields)
    receiver.release()
    assert receiver.order == list(range(60))
    assert receiver.counters.values["packets_duplicate_or_late"] == 15
    assert receiver.clock.rows_lost == 0


def test_a_whole_stream_sent_again_is_recognised():
    receiver = Receiver()
    for place, serial in enumerate([*range(100), *range(110)]):
        receiver.send(serial, NOON + place, t=NOON + serial)
    assert receiver.order == list(range(110))


def test_a_counter_shows_loss_exactly_and_leaves_a_gap_of_that_length():
    receiver = Receiver()
    for serial in [*range(10), *range(13, 30)]:
        receiver.send(serial, NOON + serial, boot=1, seq=serial * RATE)
    receiver.release()
    assert receiver.clock.rows_lost == 3 * RATE
    assert np.diff(receiver.times).max() == pytest.approx(3 + 1 / RATE, abs=0.01)


def test_reordering_holds_a_bounded_number_of_packets():
    receiver = Receiver()
    for serial in [0, *range(2, 500)]:
        receiver.send(serial, NOON, t=NOON + serial)
        assert len(receiver.clock.order.held) <= 64
    assert receiver.order == [0, *range(2, 500)]


@pytest.mark.parametrize("wild", [0.0, NOON - 86400, NOON + 86400, 4e9])
def test_one_wild_stamp_costs_one_packet(wild):
    receiver = Receiver()
    for serial in range(40):
        receiver.send(serial, NOON + serial, t=wild if serial == 20 else NOON + serial)
    receiver.release()
    assert receiver.order == [*range(20), *range(21, 40)]
    assert receiver.counters.values["packets_wild_time"] == 1


def test_a_wild_first_stamp_does_not_shut_out_the_rest():
    receiver = Receiver()
    for serial in range(10):
        receiver.send(serial, NOON + serial, t=4e9 if serial == 0 else NOON + serial)
    assert receiver.order == list(range(10))
    assert [each.restart for each in receiver.placements] == [False, True, *[False] * 8]


@pytest.mark.parametrize("row", [0, 10, 24])
@pytest.mark.parametrize("wild", [0.0, 4e9])
def test_one_wild_stamp_inside_a_packet_costs_one_row(row, wild):
    receiver = Receiver()
    for serial in range(40):
        times = NOON + serial + np.arange(RATE) / RATE
        times[row] = wild if serial == 20 else times[row]
        receiver.send(serial, NOON + serial, t=times[0], times=times)
    receiver.release()
    assert len(receiver.times) == 40 * RATE - 1
    assert np.abs(receiver.times - NOON).max() < 40


@pytest.mark.parametrize("true_rate", [23.8, 24.99, 25.3])
@pytest.mark.parametrize("counted", [True, False])
def test_a_tag_without_a_clock_is_timed_by_the_host_despite_delays(true_rate, counted):
    random, receiver, arrival = np.random.default_rng(1), Receiver(), 0.0
    for serial in range(3000):
        delay = random.exponential(0.05) + (1.5 if random.random() < 0.02 else 0)
        arrival = max(arrival, NOON + ((serial + 1) * RATE - 1) / true_rate + delay)
        receiver.send(serial, arrival, **({"boot": 1, "seq": serial * RATE} if counted else {}))
    error = receiver.times - (NOON + np.arange(3000 * RATE) / true_rate)
    assert np.abs(error[-1000 * RATE :]).max() < 0.1
    assert np.diff(receiver.times).min() > 0
    assert np.diff(receiver.times).max() < 2 / RATE


def test_a_backlog_that_arrives_at_once_keeps_its_spacing():
    receiver = Receiver()
    for serial in range(300):
        receiver.send(serial, NOON + (200 if 100 <= serial < 200 else serial + 1), boot=1, seq=serial * RATE)
    np.testing.assert_allclose(np.diff(receiver.times), 1 / RATE, rtol=0.03)


@pytest.mark.parametrize("bits", [16, 32])
def test_a_counter_may_wrap(bits):
    receiver = Receiver()
    for serial in range(40):
        receiver.send(serial, NOON + serial, boot=1, seq=(serial * RATE - 510) % 2**bits)
    assert receiver.order == list(range(40))
    np.testing.assert_allclose(np.diff(receiver.times), 1 / RATE, rtol=0.03)
    assert "tag_reboots" not in receiver.counters.values


@pytest.mark.parametrize("boots", [(1, 2), (None, None), (7, 7)])
def test_a_reboot_puts_the_counter_back_but_not_the_time(boots):
    receiver = Receiver()
    for serial in range(60):
        rebooted = serial >= 30
        receiver.send(serial, NOON + serial + 8 * rebooted, boot=boots[rebooted], seq=serial % 30 * RATE)
    assert receiver.order == list(range(60))
    assert np.diff(receiver.times).min() > 0
    assert np.diff(receiver.times).max() == pytest.approx(8, abs=0.2)
    assert receiver.counters.values["tag_reboots"] == 1


def test_a_logger_that_sleeps_leaves_a_gap():
    receiver = Receiver()
    for serial in range(40):
        receiver.send(serial, NOON + serial + 600 * (serial >= 20))
    assert np.diff(receiver.times).max() == pytest.approx(600, abs=0.5)


@pytest.mark.parametrize(("true_rate", "found"), [(100, 100), (23.8, 23.8), (25.2, 25)])
def test_an_unstated_rate_is_measured(true_rate, found):
    receiver = Receiver(model_rate=25.0)
    for serial in range(100):
        receiver.send(serial, NOON + serial * 5 / true_rate, rows=5, rate=None)
    assert receiver.order == list(range(100))
    assert {block.rate for block in receiver.blocks} == {found}


class FakeHost:
    def __init__(self, wall):
        self.steady_s, self.offset_s, self.synced = 0.0, wall, False
        self.clock = HostClock(
            wall=lambda: self.steady_s + self.offset_s,
            steady=lambda: self.steady_s,
            synchronised=lambda: self.synced,
        )


@pytest.mark.parametrize("step_s", [3 * 86400.0, -3600.0])
def test_order_holds_when_the_host_clock_jumps(step_s):
    host, receiver = FakeHost(NOON), Receiver()
    for serial in range(60):
        host.steady_s += 1
        if serial == 30:
            host.offset_s, host.synced = host.offset_s + step_s, True
        receiver.send(serial, host.clock.now(), boot=1, seq=serial * RATE)
    shifts = np.repeat(np.cumsum([each.shift_s for each in receiver.placements]), RATE)
    np.testing.assert_allclose(np.diff(receiver.times - shifts), 1 / RATE, rtol=0.03)
    assert shifts[-1] == pytest.approx(max(step_s, 0))
    # Times cannot go back, so after a jump backwards they stay marked as doubtful.
    assert [each.synced for each in receiver.placements] == [False] * 30 + [step_s > 0] * 30


def test_a_host_that_reboots_into_the_past_neither_reorders_nor_invents_a_gap():
    receiver = Receiver()
    for serial in range(90):
        if serial < 30:
            arrival = Arrival(NOON + serial, True, run=1)
        elif serial < 60:
            arrival = Arrival(NOON + serial - 3600, False, run=2)
        else:
            arrival = Arrival(NOON + serial, True, run=2, stepped_s=3600)
        receiver.send(serial, arrival, boot=1, seq=serial * RATE)
    np.testing.assert_allclose(np.diff(receiver.times), 1 / RATE, rtol=0.03)


def test_a_counter_that_leaps_for_good_does_not_take_the_time_with_it():
    receiver = Receiver()
    for serial in range(40):
        receiver.send(serial, NOON + serial, boot=1, seq=serial * RATE + 2**31 * (serial >= 20))
    receiver.release()
    assert receiver.order == list(range(40))
    assert np.abs(receiver.times - NOON).max() < 42
