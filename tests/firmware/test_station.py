import os
import tty

import numpy as np

from benchmarks.station_rig import COUNTS_PER_G, MODEL, NOON, RATE, Command, wait_until, wander
from tests.firmware.helpers import packet, sent_by_c
from tests.station.helpers import decided, expected


def test_the_c_library_s_frames_through_a_port_give_the_python_library_s_decisions(tmp_path):
    samples = wander(60)
    counts = np.round(samples * COUNTS_PER_G).astype(int).reshape(-1, RATE, 3).tolist()
    stream = sent_by_c(
        tmp_path,
        [
            packet(rows, tag=tag, boot=7, seq=RATE * second, t=t, coding=COUNTS_PER_G)
            for second, rows in enumerate(counts)
            for tag, t in [("clockless", None), ("dated", NOON + second)]
        ],
    )
    master, slave = os.openpty()
    tty.setraw(slave)
    with (
        os.fdopen(master, "wb") as port,
        Command(tmp_path, "run", MODEL, "--serial", os.ttyname(slave)) as station,
    ):
        station.wait_for("Ready")
        port.write(stream)
        port.flush()
        early = expected(samples)
        wait_until(lambda: decided(station.messages(), "dated") == early)
        station.stop()
    os.close(slave)
    final = expected(samples, flush=True)
    assert len({state for _, state, _ in final}) > 1
    assert decided(station.messages(), "dated") == final
    assert [row[1:] for row in decided(station.messages(), "clockless")] == [row[1:] for row in final]
