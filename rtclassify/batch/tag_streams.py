"""Each tag in a file is a stream of its own, begun afresh if its rate changes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from rtclassify.blocks import Block

Engine = TypeVar("Engine")


@dataclass(frozen=True)
class TagStream(Generic[Engine]):
    tag: str
    dated: bool
    rate: float | None
    engine: Engine


def by_stream(
    blocks: Iterable[Block], begin: Callable[[Block], Engine]
) -> Iterator[tuple[TagStream[Engine], Block | None]]:
    """Each block with its stream, and None when a stream has ended."""
    streams: dict[str, TagStream[Engine]] = {}
    for block in blocks:
        if block.tag in streams and streams[block.tag].rate != block.rate:
            yield streams.pop(block.tag), None
        if block.tag not in streams:
            streams[block.tag] = TagStream(block.tag, block.dated, block.rate, begin(block))
        yield streams[block.tag], block
    for stream in streams.values():
        yield stream, None
