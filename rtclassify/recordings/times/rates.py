"""The sample rate that a run of stamps shows."""

import numpy as np

from rtclassify.blocks import Floats, Ints

NOMINAL_TOLERANCE = 5e-4
JITTER_S = 0.1  # shorter pauses may be jitter, whatever the rate


def stamp_changes(stamps: Floats) -> Ints:
    """The first row of each group of rows that share a stamp. A row with none joins the group above."""
    stamped = np.flatnonzero(np.isfinite(stamps))
    return np.compress(np.diff(stamps[stamped], prepend=np.nan) != 0, stamped)


def measure_rate(stamps: Floats) -> float | None:
    """Rows per second while the logger runs, so leaving out gaps. None if the stamps never advance."""
    rows = stamp_changes(stamps)
    times = stamps[rows]
    spans, counts = np.diff(times), np.diff(rows)
    if not np.any(spans > 0):
        return None
    steady = _steady_groups(spans, counts) if np.median(counts) >= 2 else _steady_steps(spans)
    # A least-squares line through each steady stretch, all with one slope, averages jitter away.
    stretch = np.concatenate([[0], np.cumsum(~steady)])
    sizes = np.bincount(stretch)
    times = times - times[np.cumsum(sizes) - sizes][stretch]
    centred = rows - (np.bincount(stretch, rows) / sizes)[stretch]
    covariance = float(np.sum(centred * times))
    return nominal(float(np.sum(centred * centred)) / covariance) if covariance > 0 else None


def _steady_groups(spans: Floats, counts: Ints) -> np.ndarray:
    """For coarse stamps: the groups that are whole and run into the next."""
    close = (spans > 0) & (spans < 1.5 * np.percentile(spans[spans > 0], 40))
    inner = close & np.append(False, close[:-1])  # the first group after a gap may be a part of one
    if not inner.any():
        return close
    usual = np.percentile(counts[inner], 50, method="higher")
    whole: np.ndarray = inner & (np.abs(counts - usual) <= max(1, usual / 10))
    return whole


def _steady_steps(spans: Floats) -> np.ndarray:
    usual = float(np.percentile(spans[spans > 0], 50, method="lower"))
    close = np.abs(spans) <= max(3.5 * usual, JITTER_S)
    pauses = np.flatnonzero(~close)
    if len(pauses) > 2 and np.median(np.diff(pauses)) * usual < JITTER_S / 2 and np.median(spans[pauses]) < 2:
        # Too brief for bursts: these are packets, stamped on arrival.
        return np.abs(spans) <= 3 * float(np.median(np.abs(spans[pauses])))
    multiples = spans / usual
    on_grid = np.mean(np.abs(multiples - np.round(multiples))[close] < 0.2) > 0.95
    doubles = np.flatnonzero(close & (multiples > 1.5))
    # Stamps rounded to about one step skip at regular intervals; lost samples do not.
    rounded = len(doubles) > max(4, len(spans) / 50) and np.ptp(np.percentile(np.diff(doubles), [5, 95])) <= 1
    repeats = np.mean(np.abs(multiples) < 0.5) > 0.05
    return close & (np.abs(multiples - 1) < 0.5) if on_grid and not rounded and not repeats else close


def nominal(rate: float) -> float:
    """The round rate that a measured one stands for, if it is close to one."""
    per_second = [round(rate), round(rate * 2) / 2] if rate > 8 else [round(rate * 8) / 8]
    for candidate in [*per_second, 1 / max(1, round(1 / rate))]:
        if abs(candidate / rate - 1) <= NOMINAL_TOLERANCE:
            return float(candidate)
    short = float(f"{rate:.4g}")
    return short if abs(short / rate - 1) < 1e-6 else rate
