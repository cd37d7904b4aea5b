"""Finds the numbers in a line of any wording, and what the words between them say they are.

    Acc (mg) [ 10, 20, 1000 ], Gyr (DPS) [ 0.5, -1.2, 0.3 ]
    {"id": 7, "accel": {"x": 0, "y": 0, "z": 1}}

A sensor's name holds for the axes, or the three numbers, that follow it. The wording is the same from line to
line, so it is worked out once.
"""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from rtclassify.blocks import TEMPERATURE
from rtclassify.wire.text_fields import (
    BARE_LAYOUTS,
    ID_NAME,
    KNOWN_NAMES,
    SKIP,
    TIME,
    UNNAMED,
    channel_of,
    has_acceleration,
)

OTHER = "other"  # three numbers that are not a sensor's: angles, offsets, gravity alone
SENSORS = {
    "a": r"a|ac|acc|accl|acce|accel|accelero|acel|accels|accelerations?|accelerometer|xl",
    "g": r"g|gy|gyr|gyro|gyros|gyroscope|rot|rotation|angular",
    "m": r"m|mag|magn|magnet|magneto|magnetometer|magnetic|compass",
    OTHER: r"orient\w*|euler|quat\w*|ypr|rpy|angles?|ang|pitch|roll|yaw|heading|tilt|grav\w*|lin|linear|"
    r"areal|aworld|offsets?|bias|calib\w*|error|pos|position|gps",
}
FILLERS = (
    r"raw|norm|scaled|axis|axes|val|values?|out|output|data|imu|sensor|readings?|read|samples?|received|recv|"
    r"rx|got|packet|in|is|and|field|rate|velocity|xyz"
)
CHIP = re.compile(r"(mpu|adxl|h?3?lis|lsm|icm|ism|bm[aix]|bno|mma|msa|kx|qm[ci]|fx[oa]s|gy)-?\d\w*", re.I)
ANY_SENSOR = "|".join(SENSORS.values())
WORD = re.compile(rf"(?:{FILLERS})??({ANY_SENSOR})?(?:([xyz])(?:({SENSORS['a']})|g|{FILLERS})?)?")
WORD_PARTS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_A-Za-z]+")
TOKEN = re.compile(r"[^\W_][\w.-]*")

# For each way to write a unit: the sensor that it implies, and what makes it ours.
UNITS = {
    r"m/s(?:\^?2|²|/s|s)?|ms-?2|mps2|mg|g(?:'?s)?": ("", 1.0),  # gravity shows the scale
    r"rad(?:ians)?/s(?:ec)?|rps": ("g", 180 / math.pi),
    r"(?:deg(?:rees)?|°)/s(?:ec(?:ond)?)?|dps": ("g", 1.0),
    r"mdps": ("g", 1e-3),
    r"[uµμ]t(?:esla)?": ("m", 1.0),
    r"gauss": ("m", 100.0),
    r"mgauss": ("m", 0.1),
    r"(?:deg(?:rees)? ?|[°*])?c": (TEMPERATURE, 1.0),
    r"(?:deg(?:rees)? ?|[°*])?f": (SKIP, 1.0),
    r"deg(?:rees)?|°": (OTHER, 1.0),
    r"[muµ]?s|m?v|m|hz|dbm?|h?pa|%|lsb|counts": ("", 1.0),
}
MICROTESLA_IN = {"g": 100.0, "gs": 100.0, "mg": 0.1}  # beside a magnetometer these are gauss
UNIT = "|".join(UNITS)
UNIT_AFTER_NUMBER = re.compile(rf"[ \])]*[(\[]?({UNIT})(?![\w/^])[)\]]?(?![\"']?\s*[:=])", re.I)
UNIT_IN_LABEL = re.compile(rf"(?:[(\[]\s*|\bin |(?<=\w\w)[_ ]|(?<=[xyz])/)({UNIT})(?![\w/^])", re.I)

DATE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:?\d\d)?"
NUMBER = r"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
# Digits in a word (MPU6050, m/s^2, `band 2:0.5`) are no value.
VALUE = re.compile(
    rf"(?<![\w.^])(?<![\w.]-)({DATE}|(?<=[:=]){NUMBER}|{NUMBER}(?![:=][-\d])|-?(?:nan|NaN|inf|ovf|NA|null)\b)"
)
ID = re.compile(
    rf"(?<![\w-])({ID_NAME})(?:[\"']?\s*[:=#]\s*(?:\"([^\"]+)\"|'([^']+)'|"
    r"((?:[0-9a-f]{2}:){3,}[0-9a-f]{2}|\w[\w.-]*+)(?!\s*=))| (\d\w*+)(?![.,]\s?\d*\.))",
    re.I,
)
# Zephyr's logs go on with microseconds and a level, of which <inf> is no number.
TIME_OF_DAY = re.compile(r"(?<![\w:+-])(?<!\d\d-\d\d )\d\d?:\d\d:\d\d(?:\.\d+)?(?:,\d{3}\](?: <\w+>)?)?")
SPACED_SIGN = re.compile(r"([:=,(\[] *)- +(?=\d)")
JOINED_AXES = re.compile(
    rf"\b([a-z]*x)({NUMBER})[ ,;\t]*([a-z]*y)({NUMBER})[ ,;\t]*([a-z]*z)({NUMBER})", re.I
)  # X0.1Y0.2Z1.0
INDEXED_AXIS = re.compile(rf"\b({ANY_SENSOR}) ?\[([012])\](?=\s*[:=])", re.I)  # acc[0] = 0.1
RUN_TOGETHER = re.compile(r"\d\.\d*\.\d|\d-\d+\.|\d+/\d+/\d+")
SEGMENT_END = re.compile(r"[,;|\t{}]|[:=]\s*[^\s:=]+\s+(?=\w)")
DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)
PUNCTUATION = " \"'[]()<>:=$#*-"


class Wording(NamedTuple):
    names: tuple[str, ...] | None
    """What each value is; None if they are bare numbers."""
    scales: tuple[float, ...] = ()
    rank: int = 0
    """How plainly the values are called acceleration. Of a sample's lines, the highest is believed."""
    prefix: str = ""
    """A word in front that means nothing to us, and so may be an animal's name."""
    heading: str = ""
    """The sensor whose remaining axes are on the next lines."""


class Line(NamedTuple):
    text: str
    values: list[str]
    animal: str | None
    wording: Wording


@dataclass
class Label:
    """The words before one or more numbers."""

    text: str = ""
    keyed: bool = False
    """Whether it ends in : or =."""
    sensors: list[str] = field(default_factory=list)
    axis: str = ""
    unknown: list[str] = field(default_factory=list)
    unit: str = ""
    count: int = 0


@dataclass
class Triple:
    sensor: str
    unit: str
    places: dict[str, int] = field(default_factory=dict)


def read_line(text: str, heading: str) -> Line:
    """Raises ValueError if the line is damaged."""
    if not text.replace("\t", " ").isprintable() or "\ufffd" in text:
        raise ValueError
    ids: list[tuple[str, str]] = []

    def take_id(found: re.Match[str]) -> str:
        value = next(filter(None, found.groups()[1:]))
        if found[1].lower() == "sensor" and (meaning_of(value) is not None or "." in value):
            return found[0]
        ids.append((found[1], value))
        return ","

    rest = text
    if needs_tidying(text.translate(DIGITS_ALIKE)):
        rest = JOINED_AXES.sub(r"\1=\2 \3=\4 \5=\6 ", SPACED_SIGN.sub(r"\1-", text))
        rest = INDEXED_AXIS.sub(lambda found: f"{found[1]} {'xyz'[int(found[2])]}", rest)
        rest = TIME_OF_DAY.sub(",", ID.sub(take_id, rest))
    if RUN_TOGETHER.search(rest):
        raise ValueError
    pieces = VALUE.split(rest)
    tags = [value for name, value in ids if name.lower() == "tag"][:1]
    animal = "-".join(tags or [value for _, value in ids]) or None
    return Line(text, pieces[1::2], animal, wording_of(tuple(pieces[::2]), heading))


@lru_cache(maxsize=256)
def needs_tidying(shape: str) -> bool:
    """Looking for ids takes longer than all the rest."""
    return any(pattern.search(shape) for pattern in (ID, TIME_OF_DAY, SPACED_SIGN, JOINED_AXES, INDEXED_AXIS))


def meaning_of(token: str) -> tuple[list[str], str] | None:
    """The sensors and the axis in a word such as `AccelZ` or `gyro_x`; None if any part of it is unknown."""
    if CHIP.fullmatch(token):
        return [], ""
    sensors, axis = [], ""
    for part in WORD_PARTS.findall(token) or ["?"]:
        if re.fullmatch(FILLERS, part.lower()):
            continue
        if not (word := WORD.fullmatch(part.lower())):
            return None
        axis = word[2] or axis
        if name := word[1] or word[3]:
            sensors.append(next(key for key, pattern in SENSORS.items() if re.fullmatch(pattern, name)))
    return ([OTHER] if OTHER in sensors else sensors[:1]), axis


def label_of(gap: str) -> Label:
    label = Label(keyed=bool(re.search("[:=]", gap)))
    for segment in filter(TOKEN.search, SEGMENT_END.sub(lambda end: end[0] + "\n", gap).split("\n")):
        label.text = segment.strip(" \t,;|{}").lstrip(PUNCTUATION).rstrip(" \"':=[(")
        if unit := UNIT_IN_LABEL.search(segment):
            label.unit, segment = unit[1], UNIT_IN_LABEL.sub(" ", segment)
        label.axis, label.unknown, sensors = "", [], []
        for token in TOKEN.findall(segment):
            if (meaning := meaning_of(token)) is None:
                label.unknown.append(token)
            else:
                sensors += meaning[0]
                label.axis = meaning[1] or label.axis
        for sensor in [OTHER] if OTHER in sensors else sensors:
            label.sensors = [*(other for other in label.sensors if other != sensor), sensor]
    return label


def labels_of(gaps: tuple[str, ...]) -> list[Label]:
    labels = [label_of(gaps[0])]
    for index, gap in enumerate(gaps[1:], 2):
        labels[-1].count += 1
        if unit := UNIT_AFTER_NUMBER.match(gap):
            rest = gap[unit.end() :]
            next_sensor = labels[-1].count == 3 and unit[1] in "gGmM" and not TOKEN.search(rest)
            if index == len(gaps) or not next_sensor:
                labels[-1].unit, gap = unit[1], rest
        if index < len(gaps) and TOKEN.search(gap):
            labels.append(label_of(gap))
    return labels


def unit_meaning(unit: str) -> tuple[str, float]:
    return next((UNITS[pattern] for pattern in UNITS if re.fullmatch(pattern, unit, re.I)), ("", 1.0))


def own_name(label: Label) -> str:
    """Of a single number. One that we do not know may be a model's feature or covariate."""
    name, implied = channel_of(label.text), unit_meaning(label.unit)[0]
    if name in (TIME, TEMPERATURE) and implied in (TEMPERATURE, SKIP):
        return implied
    return name if label.keyed or name in KNOWN_NAMES else SKIP


@lru_cache(maxsize=256)
def wording_of(gaps: tuple[str, ...], heading: str) -> Wording:
    """`gaps` is the text before, between and after the values."""
    if len(gaps) == 1:
        return Wording(())
    labels, above = labels_of(gaps), label_of(heading)
    first, leading = labels[0], first_axis_of(labels)
    words = TOKEN.findall(gaps[0] or heading)
    prefix = words[0] if words and meaning_of(words[0]) is None and len(first.unknown) < 2 else ""
    prefix = "" if re.match(r"\W*\"", gaps[0]) else prefix  # a JSON key
    raw = "raw" in (heading + gaps[0]).lower()
    named = first.sensors or above.sensors or unit_meaning(first.unit)[0]
    if len(labels) == 1 and first.count > 1 and not named:
        return Wording(None, prefix=prefix)
    wording = name_values(labels, above, past_unknown=True)
    if has_acceleration(wording.names or ()):
        after_stamp = [] if leading is first else leading.unknown
        wording = wording._replace(prefix=after_stamp[-1] if after_stamp else prefix)
    elif leading.unknown:
        wording = name_values(labels, above, past_unknown=False)
    return wording._replace(rank=wording.rank + (not raw))


def first_axis_of(labels: list[Label]) -> Label:
    """A logger puts its stamp and its own words before it. Failing that, the first label."""
    for label in labels:
        if label.axis:
            return label
        if label.count != 1 or label.sensors:
            break
    return labels[0]


def name_values(labels: list[Label], above: Label, *, past_unknown: bool) -> Wording:
    """With `past_unknown`, strange words before the line's first axis do not hide it."""
    names: list[str] = []
    triples = [Triple(above.sensors[-1] if above.sensors else "", above.unit)]
    for label in labels:
        start, first = len(names), label is labels[0]
        names += [SKIP] * label.count
        spare = label.count % 3
        if label.count >= 3 and (label.sensors or (first and label.count - spare in BARE_LAYOUTS)):
            if spare == 1 and not label.sensors:
                names[start], start = UNNAMED, start + 1
            sensors = label.sensors[-(label.count // 3) :] or [triples[-1].sensor]
            if len(sensors) == 1 and sensors[0] in ("", "a"):
                sensors += ["g", "m"][: label.count // 3 - 1]
            for index, sensor in enumerate(sensors):
                places = {axis: start + 3 * index + offset for offset, axis in enumerate("xyz")}
                triples.append(Triple(sensor, label.unit or triples[0].unit * first, places))
        elif label.axis and (not label.unknown or (past_unknown and label is first_axis_of(labels))):
            if label.sensors and (
                label.sensors[-1] != triples[-1].sensor or label.axis in triples[-1].places
            ):
                triples.append(Triple(label.sensors[-1], ""))
            elif label.axis in triples[-1].places:
                triples.append(Triple("", ""))
            triples[-1].places[label.axis] = start
            triples[-1].unit = label.unit or triples[-1].unit
            if label.sensors[-1:] == [OTHER] and channel_of(label.text) == label.text:
                names[start] = own_name(label)
        elif label.count == 1:
            names[start] = own_name(label) if label.text else UNNAMED
    return with_axes(names, triples)


def with_axes(names: list[str], triples: list[Triple]) -> Wording:
    scales, rank, heading = [1.0] * len(names), 0, ""
    for triple in triples:
        implied, scale = unit_meaning(triple.unit)
        sensor = triple.sensor or (implied if implied in SENSORS else "a")
        if sensor != implied:
            scale = MICROTESLA_IN.get(triple.unit.lower(), 1.0) if sensor == "m" else 1.0
        for axis, place in triple.places.items():
            if sensor != OTHER and sensor + axis not in names:
                names[place], scales[place] = sensor + axis, scale
        rank = max(rank, 2 * (triple.sensor == "a" and bool(triple.places)))
        open_ended = triple.sensor and "z" not in triple.places
        heading = f"{'angle' if sensor == OTHER else sensor} ({triple.unit})" if open_ended else ""
    unique = tuple(SKIP if name in names[:index] else name for index, name in enumerate(names))
    return Wording(unique, tuple(scales), rank, heading=heading)
