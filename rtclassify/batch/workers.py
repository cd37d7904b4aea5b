"""Spreads files, folds or starts over processes, with the results and messages that one process gives."""

import functools
import logging
import logging.handlers
import pickle
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from rtclassify.errors import InputError
from rtclassify.progress import tracked
from rtclassify.recordings.sources import Recording

if TYPE_CHECKING:
    from rtclassify.batch.executors import Executor

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R", bound=Recording)

DIED = "the process working on it died repeatedly. If memory ran out, use fewer workers."
NAMED_FAILURES = 10


class Failure(NamedTuple):
    message: str


@functools.cache
def kept_records() -> "queue.SimpleQueue[logging.LogRecord]":
    """From the first call on, this worker's warnings are kept for the process that the user sees."""
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    logger = logging.getLogger("rtclassify")
    logger.handlers, logger.propagate = [logging.handlers.QueueHandler(records)], False
    logger.setLevel(logging.INFO)
    return records


def run_task(function: bytes, item: bytes) -> bytes:
    """In a worker. Each task unpickles a function of its own, so that threads share no state."""
    kept, records = kept_records(), []
    try:
        result = pickle.loads(function)(pickle.loads(item))
    except InputError as error:
        result = Failure(str(error))
    try:
        while True:
            records.append(kept.get_nowait())
    except queue.Empty:
        return pickle.dumps((result, records))


def attempt(function: Callable[[R], T], recording: R) -> T | Failure:
    try:
        return function(recording)
    except InputError as error:
        return Failure(str(error))
    except OSError as error:
        return Failure(f"{error.filename or recording.name}: {error.strerror or error}.")
    except Exception as error:  # not even a fault of ours may cost the other files their turn
        return Failure(f"an unforeseen fault, {error!r}. Please report it.")


class Workers:
    """Without an executor the work is done here. With `keep_going`, files that fail are left out."""

    def __init__(self, executor: "Executor | None" = None, *, keep_going: bool = False) -> None:
        self.executor, self.keep_going = executor, keep_going
        self.failed: dict[str, str] = {}
        self._said: set[str] = set()

    @property
    def mapper(self) -> Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]] | None:
        """For `FitOptions`."""
        return self._map if self.executor else None

    def _map(self, function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        for result in self._outcomes(function, list(items), f"A part of the fit was lost: {DIED}"):
            if isinstance(result, Failure):
                raise InputError(result.message)
            yield result

    def _outcomes(
        self, function: Callable[[Any], T], items: Sequence[Any], lost: str
    ) -> Iterator[T | Failure]:
        if not self.executor or len(items) < 2:
            yield from map(function, items)
            return
        for outcome in self.executor.results(
            run_task, pickle.dumps(function), list(map(pickle.dumps, items))
        ):
            result, records = pickle.loads(outcome) if isinstance(outcome, bytes) else (Failure(lost), [])
            for record in records:
                if record.levelno > logging.INFO or record.msg not in self._said:  # each worker compiles
                    logging.getLogger(record.name).handle(record)
                self._said.add(record.msg)
            yield result

    def each_file(
        self, function: Callable[[R], T], recordings: Sequence[R], doing: str, finished: int = 0
    ) -> list[T]:
        """The results of the files that gave one, in order. `finished` counts those of earlier runs."""
        if not self.keep_going or len(recordings) + finished == 1:
            return [function(each) for each in tracked(recordings, doing, len(recordings))]
        placed = [each.placed() for each in recordings]
        outcomes = self._outcomes(functools.partial(attempt, function), placed, DIED)
        results = []
        try:
            for outcome, recording in zip(tracked(outcomes, doing, len(placed)), recordings, strict=True):
                if not isinstance(outcome, Failure):
                    results.append(outcome)
                elif recording.name not in self.failed:
                    self.failed[recording.name] = outcome.message
                    named = recording.name in outcome.message
                    log.error("Left out: %s%s", "" if named else f"{recording.name}: ", outcome.message)
        except (KeyboardInterrupt, SystemExit):
            if self.executor:  # before the caller clears away what the workers are writing
                self.executor.close()
            raise
        if not results and not finished:
            raise InputError(f"None of the {len(recordings):,} files could be used, for the reasons above.")
        return results

    def raise_failures(self) -> None:
        if names := list(self.failed):
            listed = ", ".join(names[:NAMED_FAILURES]) + (", ..." if len(names) > NAMED_FAILURES else "")
            raise InputError(f"Left out {len(names):,} of the files, for the reasons above: {listed}")
