"""The stream that a board's self-test plays, and what the engine made of it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtclassify import blocks
from rtclassify.blocks import Floats, Ints
from rtclassify.firmware.desk import Call, Decided, desk_decisions
from rtclassify.firmware.program import NOTICE, Program
from rtclassify.firmware.tables import Value, literal

CANDIDATES, STEPS_EACH, MOST_TYPICAL, MOST_UNSURE = 200, 5, 8, 4
MOST_ROWS = 500_000  # of all the candidates
ROUNDING = 2e-7
ATTEMPTS, STEADY = 5, 1e-4
COUNTS_PER_UNIT = dict.fromkeys(blocks.ACCELERATION, 4096.0) | dict.fromkeys(blocks.GYRO, 16.0)


class Stretch(NamedTuple):
    """As in self_test.c, whose `count_at` is `counts` here."""

    skipped_before: int
    rows: int
    period: int
    quietness: int
    failed_rows: int
    lowest: list[int]
    swing: list[int]

    def counts(self) -> Floats:
        row, channel = np.ogrid[: self.rows, : len(self.swing)]
        mixed = (row * len(self.swing) + channel + self.period).astype(np.uint32) * np.uint32(2654435761)
        mixed = (mixed ^ mixed >> 15) * np.uint32(2246822519)
        phase = (row + channel) % self.period * 8192 // self.period
        wave = np.minimum(phase, 8192 - phase) + (mixed >> 20 >> self.quietness)
        counts = np.clip(np.array(self.lowest) + (np.array(self.swing) * wave >> 13), -32767, 32767)
        return np.where(row < self.failed_rows, np.nan, counts)


def scales_of(program: Program) -> list[float]:
    return [COUNTS_PER_UNIT.get(name, 256.0) for name in program.model.channels]


def random_stretch(program: Program, rng: np.random.Generator) -> Stretch:
    channels, hop = program.model.channels, program.tables.sizes["HOP"]
    swing = 10 ** rng.uniform(1.7, 4) * rng.uniform(0.3, 1, len(channels))
    level = rng.normal(size=len(channels)) * 10 ** rng.uniform(2, 3.5)
    if channels[:3] == blocks.ACCELERATION:
        up = rng.normal(size=3) * rng.choice([0.3, 3]) + [0, 0, 1]
        level[:3] = 4096 * up / np.linalg.norm(up)
    period = int(np.clip(program.model.rate * rng.uniform(0.2, 2), 3, 60_000))
    lowest = np.clip(level - swing / 3, -32767, 32767).astype(int).tolist()
    return Stretch(0, STEPS_EACH * hop, period, int(rng.integers(4)), 0, lowest, swing.astype(int).tolist())


def calls_of(program: Program, stretches: Sequence[Stretch]) -> Iterator[Call]:
    for stretch in stretches:
        yield stretch.skipped_before
        yield stretch.counts() / scales_of(program)


def telling_stretches(program: Program, rng: np.random.Generator) -> list[Stretch]:
    """Of many, the most typical of each state, and those that leave the model least sure."""
    hop = program.tables.sizes["HOP"]
    count = max(MOST_UNSURE, min(CANDIDATES, MOST_ROWS // (STEPS_EACH * hop)))
    candidates = [random_stretch(program, rng) for _ in range(count)]
    decided = desk_decisions(program, calls_of(program, candidates))
    middle = np.flatnonzero(decided.step % STEPS_EACH == STEPS_EACH // 2)
    by_fit: Ints = middle[np.argsort(-np.nan_to_num(decided.log_density[middle], nan=-np.inf), kind="stable")]
    typical = by_fit[np.unique(decided.state[by_fit], return_index=True)[1]][:MOST_TYPICAL]
    plausible = by_fit[: max(MOST_UNSURE, len(by_fit) // 2)]
    unsure = plausible[np.argsort(decided.probs[plausible].max(axis=1), kind="stable")[:MOST_UNSURE]]
    chosen = [candidates[step // STEPS_EACH] for step in decided.step[np.r_[typical, unsure]]]
    return with_gaps(program, chosen or candidates[:MOST_UNSURE])


def with_gaps(program: Program, stretches: list[Stretch]) -> list[Stretch]:
    """Failed readings, a short gap, and one that ends the series."""
    sizes, first = program.tables.sizes, stretches[0]
    step, longest = (1, sizes["MAX_MISSING_STEPS"]) if sizes["BURSTS"] else (sizes["HOP"], sizes["MAX_GAP"])
    return [
        *stretches,
        first._replace(failed_rows=min(3, sizes["HOP"])),
        stretches[-1]._replace(skipped_before=2 * step),
        first._replace(skipped_before=longest + step + 1),
    ]


def sensitivity(program: Program, stretches: list[Stretch], decided: Decided) -> float:
    """How far rounding could move a probability, as when a feature lies on a tree's threshold."""
    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(4):
        calls = [
            call * (1 + ROUNDING * rng.normal(size=call.shape)) if isinstance(call, np.ndarray) else call
            for call in calls_of(program, stretches)
        ]
        worst = max(worst, np.abs(desk_decisions(program, calls).probs - decided.probs).max(initial=0))
    return worst


def steady_stream(program: Program) -> tuple[list[Stretch], Decided]:
    """A sound board must not fail by bad luck."""
    tried = []
    for seed in range(ATTEMPTS):
        stretches = telling_stretches(program, np.random.default_rng(seed))
        decided = desk_decisions(program, calls_of(program, stretches))
        tried.append((sensitivity(program, stretches, decided), stretches, decided))
        if tried[-1][0] < STEADY:
            break
    return min(tried, key=lambda each: each[0])[1:]


def finite_or_nan(value: float) -> float | str:
    return value if math.isfinite(value) and abs(value) < 1e30 else "NAN"


def self_test_data(program: Program) -> str:
    stretches, decided = steady_stream(program)
    decisions = [
        [step, state, probs, finite_or_nan(odba), finite_or_nan(log_density)]
        for step, state, probs, odba, log_density in zip(*(field.tolist() for field in decided), strict=True)
    ]
    arrays: dict[str, Sequence[Value]] = {
        "stretch stretches": stretches,
        "rtclassify_decision expected": decisions,
    }
    parts = [NOTICE, f"static const float counts_per_unit[] = {literal(scales_of(program))};"]
    for declared, rows in arrays.items():
        body = "".join(f"    {literal(row)},\n" for row in rows)
        parts.append(f"static const {declared}[] = {{\n{body}}};")
    return "\n\n".join(parts) + "\n"
