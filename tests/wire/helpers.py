import struct

import numpy as np

from rtclassify.blocks import ACCELERATION, Block
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.stream import StreamDecoder, StreamSettings


def decode(data, piece_bytes=None, **settings):
    """Every event of a whole stream, fed in pieces."""
    decoder = StreamDecoder(StreamSettings(**settings), "port")
    step = piece_bytes or len(data)
    events = [
        event for start in range(0, len(data), step) for event in decoder.feed(data[start : start + step])
    ]
    return events + decoder.flush()


def blocks_in(events):
    return [event for event in events if isinstance(event, Block)]


def reasons_in(events):
    return [event.reason for event in events if isinstance(event, Rejected)]


def columns(events, names=ACCELERATION):
    return np.vstack([block.samples[:, [*map(block.channels.index, names)]] for block in blocks_in(events)])


def times_in(events):
    return np.concatenate([block.row_times() for block in blocks_in(events)])


def resting(rows, seed=0):
    """Acceleration in g, in whole 1/2048ths so that every protocol holds it exactly."""
    return np.random.default_rng(seed).integers(-200, 200, (rows, 3)) / 2048 + [0, 0, 1]


def lines(template, rows):
    """A device's text, after the fragment that opening a port leaves."""
    return ("9\r\n" + "".join(template.format(*row) + "\r\n" for row in np.asarray(rows).tolist())).encode()


def witmotion_frame(kind, *counts):
    body = struct.pack("<BB4h", 0x55, kind, *map(int, counts))
    return body + bytes([sum(body) & 0xFF])


def witmotion_stream(rows):
    return b"".join(
        witmotion_frame(0x51, *row * 2048, 2100) + witmotion_frame(0x52, 16384, 0, 0, 0) for row in rows
    )


def witmotion_61_stream(rows, stamped=False):
    return b"".join(
        struct.pack("<2s9h", b"\x55\x61", *map(int, row * 2048), 16384, 0, 0, 1, 2, 3)
        + (struct.pack("<6BH", 25, 3, 9, 12, 0, *divmod(50 * index, 1000)) if stamped else b"")
        for index, row in enumerate(rows)
    )


def ximu3_message(letter, microseconds, *values):
    body = struct.pack(f"<BQ{len(values)}f", 0x80 + ord(letter), microseconds, *values)
    return body.replace(b"\xdb", b"\xdb\xdd").replace(b"\n", b"\xdb\xdc") + b"\n"


def ximu3_stream(rows):
    return b"".join(ximu3_message("I", 20_000 * index, 1, 2, 3, *row) for index, row in enumerate(rows))


def openlog_stream(rows):
    timed = np.column_stack([np.arange(len(rows)) / 10, rows * 1000])
    return lines("03/04/2025,09:15:{:05.2f},{},{},{},1.0,2.0,3.0,10.5,20.5,30.5,21.0,10.0,", timed)
