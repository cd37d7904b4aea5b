"""What differs between operating systems. Work on files runs anywhere; the station needs Linux or macOS."""

import datetime
import importlib

from rtclassify.errors import InputError

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def is_unix() -> bool:
    """Whether there are the file locks and terminals that the station's programs rely on."""
    try:
        for module in ("fcntl", "termios"):
            importlib.import_module(module)
    except ImportError:
        return False
    return True


def require_unix(command: str) -> None:
    if not is_unix():
        raise InputError(
            f"`rtclassify {command}` needs Linux or macOS. On Windows, run it in WSL or on the station's own "
            "computer. The commands that work on files, such as inspect, fit and classify, run here."
        )


def moment_at(seconds: float, zone: datetime.tzinfo = datetime.UTC) -> datetime.datetime:
    """Like `datetime.fromtimestamp`, which on Windows fails before 1970. Unset loggers give such dates."""
    return (_EPOCH + datetime.timedelta(seconds=seconds)).astimezone(zone)
