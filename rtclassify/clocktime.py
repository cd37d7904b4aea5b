"""Lengths of time, the times that can be real, and time zones."""

import datetime
import math
import re
import zoneinfo

from rtclassify.errors import InputError

HOUR_S, DAY_S = 3600, 86_400
MAX_TIME_S = 1e11  # the year 5138: anything later is milliseconds sent as seconds


def parse_offset(text: str) -> float:
    """Seconds east of UTC for `Z`, `UTC`, `+05:30` or `GMT-4`; NaN for anything else."""
    match = re.fullmatch(r"(?i)(z|utc|gmt)? ?(?:([-+])(\d{1,2}):?(\d\d)?)?", text.strip())
    if not match or not match[0] or int(match[3] or 0) > 14:
        return math.nan
    return (-1.0 if match[2] == "-" else 1.0) * (int(match[3] or 0) * 3600 + int(match[4] or 0) * 60)


def find_zone(name: str) -> datetime.tzinfo:
    offset = parse_offset(name)
    if math.isfinite(offset):
        return datetime.timezone(datetime.timedelta(seconds=offset))
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        for known in zoneinfo.available_timezones():
            if known.casefold() == name.strip().casefold():
                return zoneinfo.ZoneInfo(known)
    raise InputError(
        f"The timezone is {name!r}. Use a name such as Europe/Oslo, or an offset such as +02:00."
    )


def format_duration(seconds: float) -> str:
    """In whole units, for a narrow column."""
    for unit, length in (("d", DAY_S), ("h", HOUR_S), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def duration(seconds: float) -> str:
    """To a tenth of its unit, for prose."""
    for unit, size in (("days", DAY_S), ("h", HOUR_S), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"
