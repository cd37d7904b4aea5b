"""The `[alerts]` table of a station.toml."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Positive = Annotated[float, Meta(gt=0, le=1e9)]
Share = Annotated[float, Meta(gt=0, le=1)]
Kind = Literal["silent", "battery", "loss", "stuck", "clipping", "still", "dive", "budget", "misfit"]


class AlertSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    off: frozenset[Kind] = frozenset()
    hold_s: Seconds = 300.0
    silent_s: Positive = 900.0
    battery_v: Positive = 3.4
    loss: Share = 0.2
    clipping: Share = 0.02
    still_s: Positive = 4 * 3600.0
    still_odba: Positive = 0.03
    states: dict[str, Seconds] = {}
    """For each state to watch, how long it may last; 0 alerts on entering it."""
    dive_s: Positive | None = None
    dive_depth_m: Positive = 2.0
    budget: Share = 0.15
