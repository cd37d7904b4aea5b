"""Serial ports as a source of the same messages that ZeroMQ carries."""

from rtclassify.blocks import Block
from rtclassify.links.serial_ports import SerialPorts
from rtclassify.service.counters import Counters
from rtclassify.wire.messages import encode_block, encode_covariate, encode_refusals
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary.reports import SummaryReport, encode_report


def read_messages(ports: SerialPorts, descriptor: int, counters: Counters | None = None) -> list[bytes]:
    """What could not be read follows as messages too, which is how it reaches the station's ledger."""
    messages, refusals = [], []
    for event in ports.read(descriptor):
        if isinstance(event, Rejected):
            refusals.append(event)
            if counters is not None:
                counters.warn(f"rejected_{event.reason}", f"Serial input rejected: {event}")
        elif isinstance(event, Block):
            if not event.dated and event.boot is None and not speaks_our_frames(ports, descriptor):
                event.boot = 0  # Says that the stamps are the device's uptime, not a replayed file's seconds.
            messages.append(encode_block(event, compact=True))
        elif isinstance(event, SummaryReport):
            messages.append(encode_report(event))
        else:
            messages.append(encode_covariate(event))
    return messages + encode_refusals(refusals)


def speaks_our_frames(ports: SerialPorts, descriptor: int) -> bool:
    statuses = dict(zip(ports.descriptors(), ports.status(), strict=False))
    return descriptor in statuses and statuses[descriptor].protocol == "rtclassify"
