"""A station's state directory: commits about once a second, snapshots now and then, and recovery.

The journal is synced first, and then one transaction stores all that its events produced, with the number
of the last. Recovery replays each tag from its own snapshot and discards what was stored already.
"""

import contextlib
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import msgspec

from rtclassify.recordings.formats.journal import FOLDER
from rtclassify.service.counters import Counters
from rtclassify.service.folders import lock_folder
from rtclassify.service.segments import sync_and_close
from rtclassify.station.config import Limits
from rtclassify.station.records import Alert, Gap, Period, PeriodsMoved, Results, Retimed
from rtclassify.station.storage import schema
from rtclassify.station.storage.history import History
from rtclassify.station.storage.journal import Journal
from rtclassify.station.storage.opening import keep_reserve, mark_damaged, open_store
from rtclassify.station.storage.quota import Retention, quota_for
from rtclassify.station.storage.status import RECENT_ALERTS
from rtclassify.station.storage.store import Commit, is_damage
from rtclassify.station.tags.herd import Herd
from rtclassify.station.tags.plan import StationPlan
from rtclassify.station.tags.recovery import replay
from rtclassify.station.tags.state import TagState
from rtclassify.station.tags.upgrade import is_of_version_1, upgrade

logger = logging.getLogger(__name__)

COMMIT_S = 1.0
RETRY_S = 5.0
SNAPSHOT_S = 300.0
SNAPSHOT_SPREAD = 60  # commits over which a whole herd's snapshots are taken
RETENTION_S = 60.0
MAX_UNSTORED = 200_000  # packets' decisions and records that wait in memory for a full disk
MAX_UNSTORED_ALERTS = 1000
EVENTS_PER_REPLAY_COMMIT = 20_000
# Among these are the gaps that version 1 left.
LATEST_BOUTS = """
SELECT start, "end" FROM bouts WHERE tag = ? AND NOT backfilled ORDER BY "end" DESC LIMIT 2000
"""

encode_state = msgspec.msgpack.Encoder().encode
decode_state = msgspec.msgpack.Decoder(TagState).decode


class Archive:
    """Used from the station's loop, but for `_write`, which runs on a thread of its own."""

    def __init__(self, state_dir: Path, limits: Limits, counters: Counters, wake: Callable[[], None]) -> None:
        self._state_dir, self._counters, self._wake = state_dir, counters, wake
        self.limits = limits
        self.outputs: dict[str, tuple[type, ...]] = {}
        """The kinds of record that go to the outbox of each output."""
        self.on_commit: list[Callable[[dict[str, int]], None]] = []
        """Each is told how far each bridge's records are safe."""
        self.recent_alerts: list[Alert] = []
        """As of the start, newest first."""
        self.damaged = False
        self.problem: str | None = None
        with contextlib.ExitStack() as stack:
            stack.enter_context(lock_folder(state_dir, "station"))
            self.retention = Retention(
                state_dir, quota_for(state_dir, limits.disk_mb), limits.keep_days, counters
            )
            self.journal = Journal(state_dir / FOLDER, self.retention.quota_bytes, counters)
            stack.callback(self.journal.writer.close)
            self.store = open_store(state_dir, self.journal.last_number, self.retention.quota_bytes)
            stack.callback(self.store.close)
            self._reader = stack.enter_context(contextlib.closing(schema.connect_read_only(state_dir)))
            keep_reserve(state_dir)
            self._thread = stack.enter_context(ThreadPoolExecutor(1, "store"))
            self.close = stack.pop_all().close
        self.batch = Commit()
        self._writing: tuple[Future[str | None], Commit, dict[str, int]] | None = None
        self._stored_models: set[str] = set()
        self._committed = self._rotations = 0
        self._next_commit = self._next_retention = 0.0
        self._lost_events = False

    def set_limits(self, limits: Limits) -> None:
        self.limits, self.retention.keep_days, self._next_retention = limits, limits.keep_days, 0.0
        self.retention.quota_bytes = self.store.quota_bytes = quota_for(self._state_dir, limits.disk_mb)

    def read_snapshot(self, tag: str) -> bytes | None:
        return self._read("SELECT snapshot FROM tags WHERE name = ?", tag)

    def read_model(self, model_id: str) -> bytes | None:
        return self._read("SELECT file FROM models WHERE id = ?", model_id)

    def _read(self, query: str, key: str) -> bytes | None:
        try:
            return next((blob for (blob,) in self._reader.execute(query, (key,)).fetchall()), None)
        except sqlite3.Error as error:
            self._explain(error)
            return None

    def _stored_tags(self) -> Iterator[tuple[str, TagState, int]]:
        for name, through, state in self._reader.execute("SELECT name, through, state FROM tags").fetchall():
            try:
                yield name, decode_state(state), through
            except msgspec.DecodeError:
                logger.warning("The stored state of tag %r is damaged, so it starts afresh.", name)

    def recover(self, herd: Herd, plan: StationPlan) -> None:
        """`plan` serves until the journal gives its own, which is at once unless its head is damaged."""
        progress = self.store.progress
        herd.count_with(Counters(quiet=True))
        for name, state, through in self._stored_tags():
            if is_of_version_1(state):
                upgrade(state, self._reader.execute(LATEST_BOUTS, (name,)))
            herd.add_tag(name, state, through)
        synced_through = max(progress.stored_through, progress.quiet_through)
        self._committed = progress.stored_through
        for event in self.journal.recover(progress.replay_from, synced_through):
            replay(herd, event, progress.replay_from, plan)
            if event.number > progress.stored_through:
                self.take(herd.results, quietly=event.number <= progress.quiet_through)
                if event.number - self._committed >= EVENTS_PER_REPLAY_COMMIT:
                    self._submit(herd, [])
                    self.settle()
            herd.results.clear()
        herd.number = max(herd.number, synced_through)
        # Due at once, or a station that keeps crashing would replay more each time.
        herd.unsaved = {name: (number, -math.inf) for name, (number, _) in herd.unsaved.items()}
        herd.count_with(self._counters)
        herd.write = self.journal.append
        self.journal.resume()
        if herd.number > self._committed:
            self._submit(herd, [])
            self.settle()
        self.recent_alerts = History(self._reader).latest_alerts(RECENT_ALERTS)

    def take(self, results: Results, *, quietly: bool = False) -> None:
        batch = self.batch
        batch.rows += results.rows
        for record in results.records:
            if not isinstance(record, Gap | Period):
                batch.records.append(record)
            if not quietly:
                batch.outbox += [
                    (output, record) for output, kinds in self.outputs.items() if isinstance(record, kinds)
                ]

    def work(self, herd: Herd, *, wanted: bool) -> float:
        """Starts a commit if one is due, and says when to call again. `wanted` asks for one regardless."""
        rotations = self.journal.rotations - self._rotations
        self._lost_events |= self.journal.problem is not None
        self._collect(wait=rotations > 1)  # Intake waits rather than outrun the disk and its quota.
        if self._writing is not None:
            return herd.now + COMMIT_S
        if herd.now < self._next_commit and not (rotations and self.problem is None):
            return self._next_commit
        due = self._due_snapshots(herd)
        changed = herd.number > self._committed or self.batch.delivered or self.batch.tags
        expiring = herd.now >= self._next_retention and self.limits.keep_days
        if due or wanted or changed or expiring or not self.retention.used_bytes:
            self._next_commit = herd.now + (RETRY_S if self.problem or self.journal.problem else COMMIT_S)
            self._submit(herd, due)
        return herd.now + COMMIT_S

    def evict_idle(self, herd: Herd) -> None:
        unstored = self._writing[1].tags if self._writing else {}
        for name, tag in herd.tags.items():
            if herd.now - tag.heard > self.limits.idle_s:
                if name in herd.unsaved:
                    self._save(herd, name)
                elif name not in self.batch.tags and name not in unstored and tag.evict():
                    self._counters.add("tags_evicted")

    def settle(self) -> None:
        """Waits for the commit that is under way, if any."""
        self._collect(wait=True)

    def stop(self, herd: Herd, deadline: float) -> None:
        """Snapshots as many tags as there is time for. The journal has the rest."""
        self.settle()
        self.journal.flush(herd.context)
        while True:
            self._submit(herd, list(herd.unsaved)[: None if self._lost_events else 500])
            self.settle()
            if not herd.unsaved or self.problem or time.monotonic() > deadline:
                break
        if self.problem and (lost := len(self.batch.rows) + len(self.batch.records)):
            message = "Some results were never stored. Unless the journal has their packets, they are lost."
            self._counters.warn("results_unstored_at_exit", message, lost)

    def _due_snapshots(self, herd: Herd) -> list[str]:
        if self._lost_events:  # Replay could not bring a tag up to what is about to be stored.
            return list(herd.unsaved)
        due: list[str] = []
        most = 20 + len(herd.tags) // SNAPSHOT_SPREAD
        overdue_before, ageing_before = self.journal.overdue_before, self.journal.ageing_before
        for name, (number, since) in herd.unsaved.items():
            ageing = number < ageing_before or herd.now - since >= SNAPSHOT_S
            if number >= overdue_before and (not ageing or len(due) >= most):
                break
            due.append(name)
        return due

    def _save(self, herd: Herd, name: str) -> None:
        del herd.unsaved[name]
        if (tag := herd.tags.get(name)) is None:
            self.batch.tags[name] = None
        else:
            snapshot = tag.snapshot()
            self.batch.tags[name] = tag.through, encode_state(tag.state), snapshot

    def _submit(self, herd: Herd, due: list[str]) -> None:
        # A forgotten tag's row must go now: if the name returns, that row would pass for its past.
        for name in {*due, *(herd.unsaved.keys() - herd.tags.keys())}:
            self._save(herd, name)
        batch, self.batch = self.batch, Commit()
        batch.stored_through = self._committed = herd.number
        batch.replay_from = next(iter(herd.unsaved.values()), (herd.number + 1,))[0]
        batch.models += [
            (m.info, m.file) for key, m in herd.models.loaded.items() if key not in self._stored_models
        ]
        self._stored_models.update(herd.models.loaded)
        tidy = self.journal.rotations > self._rotations or herd.now >= self._next_retention
        if tidy:
            self._rotations, self._next_retention = self.journal.rotations, herd.now + RETENTION_S
        self._lost_events = False
        future = self._thread.submit(self._write, batch, self.journal.writer.descriptor_to_sync(), tidy)
        future.add_done_callback(lambda _: self._wake())
        self._writing = future, batch, dict(herd.bridges)

    def _write(self, batch: Commit, journal: int | None, tidy: bool) -> str | None:
        """Says what went wrong, if the batch is not stored."""
        try:
            if journal is not None:
                sync_and_close(journal)
            if dropped := self.store.commit(batch, self.limits.outbox):
                self._counters.warn(
                    "outbox_dropped", "An outbox is full: dropping its oldest messages.", dropped
                )
        except (OSError, sqlite3.Error, msgspec.DecodeError) as error:
            return self._explain(error)
        if tidy:
            try:
                self.retention.enforce(self.store, batch.replay_from)
            except (OSError, sqlite3.Error) as error:
                self._counters.warn("retention_failed", self._explain(error))
        return None

    def _explain(self, error: Exception) -> str:
        if is_damage(error):
            mark_damaged(self._state_dir)
            self.damaged = True
        return (
            f"Cannot write the database: {error}. Decisions are still made, and wait in memory to be stored."
        )

    def _collect(self, *, wait: bool) -> None:
        if self._writing is None or not (wait or self._writing[0].done()):
            return
        (future, batch, bridges), self._writing = self._writing, None
        before, self.problem = self.problem, future.result()
        if self.problem is not None:
            self._counters.warn("commits_failed", self.problem)
            self._retry(batch)
        elif before is not None:
            logger.info("The database is being written again.")
        for tell in self.on_commit:
            tell(bridges)

    def _retry(self, failed: Commit) -> None:
        newer, self.batch, self._committed = self.batch, failed, -1
        failed.rows += newer.rows
        failed.records += newer.records
        failed.outbox += newer.outbox
        failed.tags |= newer.tags
        failed.delivered += newer.delivered
        if (waiting := len(failed.rows) + len(failed.records) + len(failed.outbox)) > MAX_UNSTORED:
            failed.rows = [row for row in failed.rows if isinstance(row, Retimed)]
            kept = Alert | Retimed | PeriodsMoved
            failed.records = [record for record in failed.records if isinstance(record, kept)]
            failed.outbox = [item for item in failed.outbox if isinstance(item[1], Alert)]
            del failed.records[:-MAX_UNSTORED_ALERTS], failed.outbox[:-MAX_UNSTORED_ALERTS]
            lost = waiting - len(failed.records) - len(failed.outbox)
            self._counters.warn(
                "results_not_stored", "No room to keep decisions and bouts: they are lost.", lost
            )
