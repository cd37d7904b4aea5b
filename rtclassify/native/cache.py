"""Where compiled kernels are kept. Imports no numba.

numba notices a change only in a kernel's own file, so each module's kernels are filed under a digest of
every source that they can depend on.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

log = logging.getLogger(__name__)

PACKAGE = Path(__file__).parent.parent
IMPORT = re.compile(r"^from (rtclassify[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
KEPT_VERSIONS = 4  # of each module's kernels: enough for a few installations side by side


def cache_root() -> Path:
    """RTCLASSIFY_CACHE, else systemd's CacheDirectory, else the user's cache folder."""
    chosen = os.environ.get("RTCLASSIFY_CACHE") or os.environ.get("CACHE_DIRECTORY")
    if chosen:
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "rtclassify"  # noqa: PTH111


@functools.cache
def writable_root() -> Path | None:
    root = cache_root()
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError as error:
        log.warning(
            "Cannot write to %s (%s), so every start compiles. Set RTCLASSIFY_CACHE to a writable folder.",
            root,
            error.strerror,
        )
        return None
    return root


@functools.cache
def source_digest(module: str) -> bytes:
    """Of a module's source and, through their own digests, of the package's modules that it imports."""
    path = PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    digest = hashlib.sha256(source.encode())
    for home, names in IMPORT.findall(source):
        is_package = PACKAGE.parent.joinpath(*home.split(".")).is_dir()
        for imported in [f"{home}.{name}" for name in re.findall(r"\w+", names)] if is_package else [home]:
            digest.update(source_digest(imported))
    return digest.digest()


@functools.cache
def cache_directory(module: str) -> Path | None:
    """The directory for one module's kernels, or None if nothing can be written."""
    root = writable_root()
    if root is None:
        return None
    # Every kernel is also shaped by how it is compiled, whether or not its module says so.
    parts = (str(PACKAGE).encode(), source_digest(module), source_digest("rtclassify.native.program"))
    name = f"kernels-{module.removeprefix('rtclassify.')}"
    directory = root / f"{name}-{hashlib.sha256(b''.join(parts)).hexdigest()[:16]}"
    if not directory.exists():
        with contextlib.suppress(OSError):
            older = sorted(root.glob(f"{name}-*"), key=lambda path: -path.stat().st_mtime)
            for stale in older[KEPT_VERSIONS - 1 :]:
                discard(stale)
    return directory


def lacks(kernel: Callable[..., None]) -> bool:
    """Whether a kernel could be kept, and is not yet."""
    directory = cache_directory(kernel.__module__)
    return directory is not None and not any(directory.glob(f"*/*.{kernel.__name__}-*.nbi"))


def discard(directory: Path) -> None:
    shutil.rmtree(directory, ignore_errors=True)


def make_durable(directory: Path, since: float) -> None:
    """Sync what numba has just written, which it does not do itself: a power cut would leave empty files."""
    with contextlib.suppress(OSError):
        for path in directory.rglob("*.nb?"):
            if path.stat().st_mtime >= since - 1:
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
