"""The computer's clock, disk and cache of compiled kernels."""

import os
import shutil
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from rtclassify.doctor.finding import Finding, user_name
from rtclassify.native.cache import cache_root
from rtclassify.service.folders import is_locked
from rtclassify.service.host_clock import host_is_synchronised

MB = 1e6
FULL_MB, LOW_MB = 50, 1000
MOUNTS = Path("/proc/mounts")
IN_MEMORY = ("tmpfs", "ramfs")


def check_clock() -> Iterator[Finding]:
    now = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    if host_is_synchronised():
        yield Finding("ok", "clock", f"{now}, set by a time service.")
    else:
        yield Finding(
            "warning",
            "clock",
            f"{now}, but no time service has set it. Tags without a clock get their times from this one, "
            "marked as unset. Connect to a network, or fit a GPS receiver.",
        )


def nearest_existing(path: Path) -> Path:
    path = Path(os.path.realpath(path))
    return next(place for place in (path, *path.parents) if os.access(place, os.F_OK))


def why_not_writable(folder: Path) -> str | None:
    """The folder need not exist, if it can be made."""
    place = nearest_existing(folder)
    if not place.is_dir():
        return f"{place} is a file"
    if os.statvfs(place).f_flag & os.ST_RDONLY:
        return f"{place} is on a read-only disk"
    return None if os.access(place, os.W_OK | os.X_OK) else f"user {user_name()} may not write to {place}"


def file_system_of(place: Path) -> str | None:
    if not MOUNTS.exists():
        return None
    mounts = (line.split() for line in MOUNTS.read_text(errors="replace").splitlines())
    kinds = {Path(point.replace("\\040", " ")): kind for _, point, kind, *_ in mounts}
    return next((kinds[parent] for parent in (place, *place.parents) if parent in kinds), None)


def check_disk(state_dir: Path | None) -> Iterator[Finding]:
    place = nearest_existing(state_dir or Path())
    if state_dir is not None:
        if why := why_not_writable(state_dir):
            remedy = "Choose another folder. For the installed service, use `sudo rtclassify-admin doctor`."
            yield Finding("problem", "state", f"Nothing can be stored in {state_dir}: {why}. {remedy}")
        elif file_system_of(place) in IN_MEMORY:
            yield Finding(
                "warning", "state", f"{state_dir} is in memory, and a reboot empties it. Use a disk."
            )
        else:
            use = "in use by a running station" if is_locked(state_dir) else "writable"
            yield Finding("ok", "state", f"{state_dir} is {use}.")
    free_mb = shutil.disk_usage(place).free / MB
    space = f"{free_mb:,.0f} MB are free at {place}."
    if free_mb >= LOW_MB:
        yield Finding("ok", "disk", space)
    else:
        text = f"{space} Make room, or little raw data can be kept."
        yield Finding("problem" if free_mb < FULL_MB else "warning", "disk", text)


def check_cache() -> Iterator[Finding]:
    root = cache_root()
    if why := why_not_writable(root):
        remedy = "Set RTCLASSIFY_CACHE to a writable folder."
        yield Finding("warning", "cache", f"Every start will compile afresh, because {why}. {remedy}")
        return
    files = list(root.glob("kernels-*/**/*.nb?"))
    prepare = "Do that now with `rtclassify run --config station.toml --check`."
    if not files:
        yield Finding("warning", "cache", f"{root} is empty, so the first start will compile. {prepare}")
    elif not all(file.stat().st_size for file in files):
        yield Finding("warning", "cache", f"{root} has damaged files, which a start will rebuild. {prepare}")
    else:
        yield Finding("ok", "cache", f"{root} holds compiled kernels.")
