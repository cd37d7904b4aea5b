"""Where compiled kernels are kept. Imports no numba.

numba notices a change only in a kernel's own file, so each folder's kernels are filed under a digest of
every source that they can depend on.
"""

import contextlib
import functools
import hashlib
import logging
import os
import shutil
import tempfile
from pathlib import Path

log = logging.getLogger(__name__)

PACKAGE = Path(__file__).parent.parent
ENGINE = ("features", "emissions", "inference")
DEPENDS_ON = {"pipeline": ENGINE, "fitting": ENGINE}
KEPT_VERSIONS = 4  # of each folder's kernels: enough for a few installations side by side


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
            "Cannot write to %s (%s), so every start compiles afresh. Set RTCLASSIFY_CACHE to a writable folder.",
            root,
            error.strerror,
        )
        return None
    return root


@functools.cache
def cache_directory(folder: str) -> Path | None:
    """The directory for the kernels of one of the package's folders, or None if nothing can be written."""
    root = writable_root()
    if root is None:
        return None
    digest = hashlib.sha256(str(PACKAGE).encode())
    for name in sorted({"native", folder, *DEPENDS_ON.get(folder, ())}):
        for source in sorted((PACKAGE / name).rglob("*.py")):
            digest.update(source.read_bytes())
    directory = root / f"kernels-{folder}-{digest.hexdigest()[:16]}"
    if not directory.exists():
        with contextlib.suppress(OSError):
            older = sorted(root.glob(f"kernels-{folder}-*"), key=lambda path: -path.stat().st_mtime)
            for stale in older[KEPT_VERSIONS - 1 :]:
                discard(stale)
    return directory


def discard(directory: Path) -> None:
    shutil.rmtree(directory, ignore_errors=True)


def make_durable(directory: Path, since: float) -> None:
    """Sync what numba has just written, which it does not do itself: a power cut would leave empty files."""
    with contextlib.suppress(OSError):
        for path in directory.rglob("*.nb?"):
            if path.stat().st_mtime >= since - 1:
                with path.open("rb") as file:
                    os.fsync(file.fileno())
