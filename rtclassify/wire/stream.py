"""A serial byte stream in any supported protocol, which is found by trying them all."""

import re

from rtclassify.blocks import Block
from rtclassify.wire.decoder import Decoder, Event, StreamSettings
from rtclassify.wire.fields import fit_as_tag
from rtclassify.wire.frames import DELIMITER, MAX_FRAME_BYTES, FrameDecoder
from rtclassify.wire.openlog import OpenLogDecoder
from rtclassify.wire.rejected import NOISE, Rejected
from rtclassify.wire.text import NAME_THE_FIELDS, SHOWN, TextDecoder
from rtclassify.wire.witmotion import WitMotionDecoder
from rtclassify.wire.witmotion_61 import WitMotion61Decoder
from rtclassify.wire.ximu3 import Ximu3Decoder

__all__ = ["PROTOCOLS", "Event", "StreamDecoder", "StreamSettings"]

# The best checked come first, and win a tie.
PROTOCOLS: dict[str, type[Decoder]] = {
    "rtclassify": FrameDecoder,
    "witmotion": WitMotionDecoder,
    "witmotion-61": WitMotion61Decoder,
    "ximu3": Ximu3Decoder,
    "openlog": OpenLogDecoder,
    "text": TextDecoder,
}

DOUBT_AFTER_BYTES = 2048  # without a row, before other protocols are tried again: the device was swapped
COMPLAIN_AFTER_BYTES = 4096  # that no protocol explains
COMPLAIN_AFTER_LINES = 40  # of clean text: more than a banner, or one sample
BYTES_A_SAMPLE = 2048  # allowed on top for each that the text decoder is learning from
MAX_HELD_EVENTS = 256
CLEAN_LINES = re.compile(rb"[\r\n]([\t\r\n -~\xb0\xb2\xb5\xc2]{80,})\Z")


class Contender:
    """A protocol on trial. Its events are held, so that the winner loses nothing to detection."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.events: list[Event] = []
        self._evidence = 0

    def convinces(self, data: bytes) -> bool:
        self.events = self.events[-MAX_HELD_EVENTS:]
        events = self.decoder.feed(data)
        self.events += events
        self._evidence += self.evidence_in(events)
        return self._evidence >= self.decoder.rows_to_be_sure

    def evidence_in(self, events: list[Event]) -> int:
        # A precise complaint, such as an IMU that is off, identifies the protocol as well as rows do.
        return sum(
            len(event) if isinstance(event, Block) else self.decoder.rows_to_be_sure
            for event in events
            if not is_noise(event)
        )


def is_noise(event: Event) -> bool:
    return isinstance(event, Rejected) and event.reason in NOISE


class StreamDecoder:
    def __init__(self, settings: StreamSettings, default_tag: str, port: str | None = None) -> None:
        self._settings, self._port = settings, fit_as_tag(port or default_tag)
        self._one_animal = True
        self._tag = settings.tag or fit_as_tag(default_tag)
        self._candidates: dict[str, Contender] = {}
        self._unexplained = b""
        self._decoder: Decoder | None = None
        self.protocol: str | None = None
        """The protocol in use; None until it is found."""
        if settings.protocol != "auto":
            self.protocol = settings.protocol
            self._decoder = PROTOCOLS[settings.protocol](settings, self._tag)

    def feed(self, data: bytes) -> list[Event]:
        return self._attributed(self._decode(data))

    def _attributed(self, events: list[Event]) -> list[Event]:
        """Says which port each refusal is from, and whose rows it cost if the port has one animal."""
        for index, event in enumerate(events):
            if isinstance(event, Block):
                self._one_animal &= event.tag == self._tag
            elif isinstance(event, Rejected):
                alone = self._one_animal and self.protocol != "rtclassify"
                tag = event.tag or (self._tag if alone else None)
                events[index] = Rejected(event.reason, f"{self._port}: {event}", tag=tag, rows=event.rows)
        return events

    def _decode(self, data: bytes) -> list[Event]:
        events = self._decoder.feed(data) if self._decoder else []
        if self._settings.protocol != "auto":
            return events
        if not all(map(is_noise, events)):
            self._candidates, self._unexplained = {}, b""
            return events
        self._unexplained += data
        if self._candidates:
            return events + self._detect(data)
        if self._decoder is None or len(self._unexplained) > DOUBT_AFTER_BYTES:
            self._candidates = {
                name: Contender(decoder(self._settings, self._tag))
                for name, decoder in PROTOCOLS.items()
                if name != self.protocol
            }
            return events + self._detect(self._unexplained)
        return events

    def flush(self) -> list[Event]:
        """The row that some protocols hold until the next begins; for the end of a stream."""
        return self._attributed(self._decoder.flush()) if self._decoder else []

    def _detect(self, data: bytes) -> list[Event]:
        for name, candidate in self._candidates.items():
            if candidate.convinces(data):
                last = self._decoder.flush() if self._decoder else []
                self.protocol, self._decoder = name, candidate.decoder
                self._candidates, self._unexplained = {}, b""
                return last + candidate.events
        text = self._candidates["text"].decoder if "text" in self._candidates else self._decoder
        alike = text.samples_alike if isinstance(text, TextDecoder) else 0
        lines = self._unexplained.count(b"\n")
        enough = len(self._unexplained) >= COMPLAIN_AFTER_BYTES + BYTES_A_SAMPLE * alike
        if not (enough or (lines >= COMPLAIN_AFTER_LINES and not alike and self._clean_line())):
            return []
        if self._inside_long_frame():
            return []
        complaint, self._unexplained = self.complaint(), b""
        return [complaint]

    def complaint(self) -> Rejected:
        """About the bytes that no protocol has explained so far."""
        if line := self._clean_line():
            why = (
                f"The text is clean, but lines such as {line[:SHOWN]!r} are not understood. {NAME_THE_FIELDS}"
            )
            return Rejected("unknown_protocol", why, rows=self._unexplained.count(b"\n"))
        end = self._unexplained[-40:]
        why = f"The data fit no known protocol. Is the baud rate right? They end in {end!r}."
        return Rejected("unknown_protocol", why)

    def _clean_line(self) -> str | None:
        """The recent line with most digits, if the stream ends in text that no wrong baud rate would give."""
        clean = CLEAN_LINES.search(self._unexplained[-1024:])
        lines = clean[1].decode("utf-8", "replace").splitlines()[:-1] if clean else []
        return max(lines, key=lambda line: (sum(map(str.isdigit, line)), len(line)), default=None)

    def _inside_long_frame(self) -> bool:
        opened = self.protocol == "rtclassify" or self._unexplained.startswith(DELIMITER)
        return opened and len(self._unexplained) <= MAX_FRAME_BYTES and DELIMITER not in self._unexplained[1:]
