"""A tag's final decisions as messages, stored rows, bouts, gaps and dives."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from rtclassify import decisions
from rtclassify.budgets.bouts import adjoins
from rtclassify.station.alerts.board import Reporter
from rtclassify.station.records import Dive, Gap, Message, PackedRows, Results, format_time
from rtclassify.station.tags.models import LoadedModel
from rtclassify.station.tags.state import LateSeries, TagState
from rtclassify.station.tags.track import OpenBout

MAX_STORED_ODBA = 1e30  # A corrupt sample can exceed what the store's 32-bit column holds.


@dataclass(slots=True)
class Narrator:
    name: str
    state: TagState
    series: TagState | LateSeries
    model: LoadedModel
    alerts: Reporter | None
    """None for late data, which are marked as backfilled and raise no alerts."""
    results: Results

    def tell(self, out: decisions.Decisions) -> list[bytes]:
        """Returns the rows, packed for the store."""
        series, model, late = self.series, self.model, self.alerts is None
        rows = list(itertools.starmap(self._decide, out.tolist()))
        if count := len(rows):
            packed = PackedRows(self.name, model.id, series.dated, series.clock_set, b"".join(rows), late)
            self.results.rows.append(packed)
            self.results.decisions += count
            self.state.decisions += count
        for dive in out.dives if model.coarse_states else ():
            start, kind = dive.start + series.offset_s, model.coarse_states[dive.state]
            end, probability = start + dive.duration_s, float(dive.probs[dive.state])
            self.results.add(
                Dive(self.name, series.dated, start, end, dive.max_depth, kind, probability, model.id, late)
            )
        return rows

    def close_bout(self) -> None:
        series = self.series
        if series.bout is not None:
            self.results.add(series.bout.closed(self.name, series.dated, self.model, self.alerts is None))
        series.bout = None

    def _bout_for(self, time: float, index: int) -> OpenBout:
        series, bout, step_s = self.series, self.series.bout, self.model.step_s
        if series.decided_until is not None:
            surfaces = index == self.model.surface and (bout is None or bout.state != index)
            if not adjoins(time - series.decided_until + step_s, step_s, surfaces):
                self.close_bout()
                if time > series.decided_until and self.alerts is not None:
                    self.results.add(Gap(self.name, series.dated, series.decided_until, time))
            elif bout is not None:
                bout.end = time
        if series.bout is None or series.bout.state != index:
            self.close_bout()
            series.bout = OpenBout(index, time)
            if self.alerts is not None and self.alerts.settings.states:
                self.state.behaviour.next_check = time
        return series.bout

    def _decide(
        self,
        time: float,
        index: int,
        coarse: int,
        odba: float,
        density: float,
        probs: list[float],
        coarse_probs: Sequence[float],
    ) -> bytes:
        state, series, model, behaviour = self.state, self.series, self.model, self.state.behaviour
        time += series.offset_s
        bout = self._bout_for(time, index)
        series.decided_until = time + model.step_s
        bout.add(series.decided_until, probs[index], odba)

        message: Message = {
            "type": "decision",
            "tag": self.name,
            "time": format_time(time, series.dated),
            "state": model.states[index],
            "probs": dict(zip(model.states, probs, strict=True)),
            "model": model.id,
        }
        if model.coarse_states:
            message["coarse_state"] = model.coarse_states[coarse] if coarse >= 0 else None
            if coarse >= 0:
                message["coarse_probs"] = dict(zip(model.coarse_states, coarse_probs, strict=True))
        if not series.clock_set:
            message["clock_set"] = False
        self.results.messages.append(message)

        if self.alerts is None:
            message["backfilled"] = True
            if state.feed is not None and state.feed.setup.model == model.id and state.dated == series.dated:
                state.strip.mend(time, index, model.step_s)
        else:
            if time >= state.strip.due:
                state.strip.add(time, index, model.step_s)
            behaviour.add(index, density, odba, self.alerts.settings.still_odba)
            if time >= behaviour.next_check:
                behaviour.check(time, model.states[index], bout.end - bout.start, model.model, self.alerts)
        return model.pack_row(time, index, coarse, min(odba, MAX_STORED_ODBA), *probs)
