"""A tag's final decisions as messages, stored rows, bouts, gaps and dives."""

from collections.abc import Sequence
from dataclasses import dataclass

from rtclassify import decisions
from rtclassify.budgets.bouts import adjoins
from rtclassify.station.alerts.board import Reporter
from rtclassify.station.records import Dive, Gap, Message, Results, format_time
from rtclassify.station.tags.models import LoadedModel
from rtclassify.station.tags.state import TagState
from rtclassify.station.tags.track import OpenBout

MAX_STORED_ODBA = 1e30  # A corrupt sample can exceed what the store's 32-bit column holds.


@dataclass(slots=True)
class Narrator:
    name: str
    state: TagState
    model: LoadedModel
    alerts: Reporter
    results: Results

    def tell(self, out: decisions.Decisions) -> list[bytes]:
        """Returns the rows, packed for the store."""
        rows, state = [], self.state
        if len(out):
            columns = (out.time, out.state, out.coarse_state, out.odba, out.log_density, out.probs)
            coarse_probs = out.coarse_probs.tolist() if self.model.coarse_states else [()] * len(out)
            steps = zip(*[column.tolist() for column in columns], coarse_probs, strict=True)
            rows = [self._decide(*step) for step in steps]
            self.results.rows.append((self.name, self.model.id, state.dated, state.clock_set, b"".join(rows)))
            state.decisions += len(rows)
        for dive in out.dives:
            start, kind = dive.start + state.offset_s, self.model.coarse_states[dive.state]
            end, probability = start + dive.duration_s, float(dive.probs[dive.state])
            self.results.add(
                Dive(self.name, state.dated, start, end, dive.max_depth, kind, probability, self.model.id)
            )
        return rows

    def close_bout(self) -> None:
        if self.state.bout is not None:
            self.results.add(self.state.bout.closed(self.name, self.state.dated, self.model))
        self.state.bout = None

    def _bout_for(self, time: float, index: int) -> OpenBout:
        state, bout, step_s = self.state, self.state.bout, self.model.step_s
        if state.decided_until is not None:
            surfaces = index == self.model.surface and (bout is None or bout.state != index)
            if not adjoins(time - state.decided_until + step_s, step_s, surfaces):
                self.close_bout()
                if time > state.decided_until:
                    self.results.add(Gap(self.name, state.dated, state.decided_until, time))
            elif bout is not None:
                bout.end = time
        if state.bout is None or state.bout.state != index:
            self.close_bout()
            state.bout = OpenBout(index, time)
            if self.alerts.settings.states:
                state.behaviour.next_check = time
        return state.bout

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
        state, model, behaviour = self.state, self.model, self.state.behaviour
        time += state.offset_s
        bout = self._bout_for(time, index)
        state.decided_until = time + model.step_s
        bout.add(state.decided_until, probs[index], odba)

        message: Message = {
            "type": "decision",
            "tag": self.name,
            "time": format_time(time, state.dated),
            "state": model.states[index],
            "probs": dict(zip(model.states, probs, strict=True)),
            "model": model.id,
        }
        if model.coarse_states:
            message["coarse_state"] = model.coarse_states[coarse] if coarse >= 0 else None
            if coarse >= 0:
                message["coarse_probs"] = dict(zip(model.coarse_states, coarse_probs, strict=True))
        if not state.clock_set:
            message["clock_set"] = False
        self.results.messages.append(message)

        if time >= state.strip.due:
            state.strip.add(time, index, model.step_s)
        behaviour.add(index, density, odba, self.alerts.settings.still_odba)
        if time >= behaviour.next_check:
            behaviour.check(time, model.states[index], bout.end - bout.start, model.model, self.alerts)
        return model.pack_row(time, index, coarse, min(odba, MAX_STORED_ODBA), *probs)
