"""Each tag in a file is a stream of its own, begun afresh if its rate changes or its time goes back."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from rtclassify.blocks import Block
from rtclassify.recordings.times.series import series_of

Engine = TypeVar("Engine")


@dataclass(frozen=True)
class TagStream(Generic[Engine]):
    tag: str
    dated: bool
    rate: float | None
    series: int
    engine: Engine


def by_stream(
    blocks: Iterable[Block], begin: Callable[[Block], Engine]
) -> Iterator[tuple[TagStream[Engine], Block | None]]:
    """Each block with its stream, and None when a stream has ended."""
    streams: dict[str, TagStream[Engine]] = {}
    for block in blocks:
        known = streams.get(block.tag)
        if known and (known.rate, known.series) != (block.rate, series_of(block)):
            yield streams.pop(block.tag), None
        if block.tag not in streams:
            streams[block.tag] = TagStream(block.tag, block.dated, block.rate, series_of(block), begin(block))
        yield streams[block.tag], block
    for stream in streams.values():
        yield stream, None
