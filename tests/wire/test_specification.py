"""docs/protocol.md is what other people's senders are written from."""

import re
from pathlib import Path

import zmq

from rtclassify.wire.compact import MASK_CHANNELS
from rtclassify.wire.frames import encode_frame
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import REASONS

PAGE = (Path(__file__).parent.parent.parent / "docs/protocol.md").read_text(encoding="utf-8")


def test_the_python_example_runs():
    example, names = re.search(r"(?s)```python\n(.*?)```", PAGE)[1], {}
    with zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.rcvtimeo = 60_000
        exec(example.replace(":5555", f":{pull.bind_to_random_port('tcp://127.0.0.1')}"), names)
        block = decode_message(pull.recv())
        names["socket"].context.destroy()
    assert (block.tag, block.samples.shape) == ("seal-7", (25, 3))


def test_the_worked_frame():
    head, data, checksum, frame = map(bytes.fromhex, re.findall(r"`((?:[0-9a-f]{2} ){3,}[0-9a-f]{2})`", PAGE))
    assert encode_frame(head + data) == frame and frame[-5:-1] == checksum
    assert decode_message(head + data).samples.tolist() == [[0, 0, 1]]


def test_the_mask_and_every_reason_are_given():
    assert f"bits 0 to {len(MASK_CHANNELS) - 1} for `{' '.join(MASK_CHANNELS)}`" in PAGE
    assert all(f"`{reason}`" in PAGE for reason in REASONS)
