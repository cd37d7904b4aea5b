"""What a column's name says: its words, its unit, and the sensor axis it stands for."""

import re
import unicodedata
from typing import NamedTuple

_BRACKETS = r"[(\[]([^)\]]*)[)\]]"
_SERIAL_NUMBERS = r"\(LGR S/N[^)]*\)"  # HOBO
_TRAILING_UNIT = (
    r"(?i)(?<=\w)(?:\.?,)?[ _.]+(m?g|m[ _./]?s[ _.^]?-?2|mps2|dps|(?:deg|m?rad)[ _./]?s|[un\u03bc]t|gauss"
    r"|[mun\u03bc]?s|secs?|seconds|min|[cm]?m|ft|(?:deg)?[cf]|m?v)\.*$"
)

SENSOR_WORDS = {
    "a": "a|ac|acc|accl|acce|accel|acceleration|accelerations|accelerometer|accelero|gf|gforce"
    "|beschleunigung|aceleracion|aceleracao|accelerazione|versnelling",
    "m": "m|mag|magn|magnet|magnetic|magneto|magnetometer|comp|compass|h",
    "g": "g|gyr|gyro|gyros|gyroscope|as|w|angular|rotation",
}
_BODY_AXES = {"surge": "x", "sway": "y", "heave": "z"}
_RAW = {"raw", "count", "counts", "adc", "lsb", "uncal", "uncalibrated"}
_FILLERS = {"axis", "raw", "value", "data", "field", "rate", "velocity", "int", "cal", "calibrated"}
_DERIVED = {
    "static",
    "stat",
    "st",
    "mean",
    "avg",
    "sd",
    "std",
    "var",
    "min",
    "max",
    "smooth",
    "sm",
    "gravity",
}
GRAVITY_FREE = {"linear", "lin", "user", "dynamic", "dyn", "free"}


def split_unit(name: str) -> tuple[str, str]:
    """ "Acc X [m/s²]" is ("Acc X", "m/s2"), and "acc_x_mg" is ("acc_x", "mg")."""
    name = unicodedata.normalize("NFKC", name).strip()
    name = re.sub(_SERIAL_NUMBERS, "", name).strip()
    if bracketed := re.findall(_BRACKETS, name):
        return re.sub(_BRACKETS, " ", name).strip(), bracketed[-1].strip()
    if trailing := re.search(_TRAILING_UNIT, name):
        return name[: trailing.start()], trailing[1]
    return name, ""


def words(name: str) -> list[str]:
    """Lower-case words without accents, split at punctuation, digits and capitals."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


def name_key(name: str) -> str:
    """Letters and digits alone, leaving out what is in brackets."""
    return "".join(words(re.sub(_BRACKETS, "", name)))


def bare_key(name: str) -> str:
    """Like `name_key`, but also without a unit at the end."""
    return "".join(words(split_unit(name)[0]))


def is_raw(name: str) -> bool:
    """Whether the name says that the values are not calibrated."""
    return any(word in _RAW or word.startswith("raw") for word in words(name))


class Axis(NamedTuple):
    sensor: str
    """ "a", "m" or "g"; "" for a bare x, y or z."""
    axis: str
    qualifiers: tuple[str, ...]
    """Other words, which tell one sensor's columns from another's."""


def sensor_axis(name: str) -> Axis | None:
    parts = words(split_unit(name)[0])
    for candidate in (["".join(parts)], parts):
        tokens = [token for part in candidate for token in _split_axis(part) if token not in _FILLERS]
        axes = [token for token in tokens if token in ("x", "y", "z")]
        if len(axes) != 1 or _DERIVED & set(tokens):
            continue
        rest = [token for token in tokens if token != axes[0]]
        if not rest:
            return Axis("", axes[0], ())
        # The longest word decides, as in "acc_g_x".
        for word in sorted(rest, key=len, reverse=True):
            for sensor, spellings in SENSOR_WORDS.items():
                if re.fullmatch(spellings, word) and (len(word) > 2 or len(rest) == 1):
                    return Axis(sensor, axes[0], tuple(token for token in rest if token != word))
    return None


def _split_axis(word: str) -> list[str]:
    """ "accx" is acc and x."""
    if word in _BODY_AXES:
        return ["acc", _BODY_AXES[word]]
    sensors = "|".join(SENSOR_WORDS.values())
    if match := re.fullmatch(rf"(?:int|raw)?({sensors}|axis)([xyz])|([xyz])({sensors}|axis)", word):
        return [part for part in match.groups() if part]
    if match := re.fullmatch(r"(acc|accel|mag|gyro?)([123])", word):
        return [match[1], "xyz"[int(match[2]) - 1]]
    return [word]
