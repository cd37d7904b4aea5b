"""Writes the library: the runtime as it is, and what is generated for one model."""

from pathlib import Path

from rtclassify.atomic import write_together
from rtclassify.errors import InputError
from rtclassify.firmware.program import Program
from rtclassify.firmware.self_test import self_test_data
from rtclassify.wire.summary.script import decode_uplink_script

HEADER = "rtclassify_model.h"
SENDING_EXAMPLE, DECODER = "examples/Mpu6050Tag/Mpu6050Tag.ino", "extras/decodeUplink.js"
SUFFIXES = (".c", ".h", ".ino", ".json", ".properties")


def bridge_folder() -> Path:
    """Inside the package once installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    inside = package / "firmware_bridge"
    return inside if inside.is_dir() else package.parent / "firmware_bridge"


def library_files(program: Program) -> dict[str, str]:
    """Each file's text by its path in the folder, but for the self-test's data, which need the engine."""
    files = {HEADER: program.header(), "rtclassify_model.c": program.source()}
    for part in (bridge_folder() / "src", bridge_folder() / "classifier"):
        for path in sorted(path for path in part.rglob("*") if path.suffix in SUFFIXES):
            files[path.relative_to(part).as_posix()] = path.read_text(encoding="utf-8")
    if program.scheme:
        files[DECODER] = decode_uplink_script(program.scheme)
    else:
        del files[SENDING_EXAMPLE]
    return files


def write_files(files: dict[str, str], folder: Path) -> None:
    """Replaces what an earlier run wrote, and leaves everything else."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"The output {folder} is a file. Give a folder, such as tag/.")
    ours = (folder / HEADER).exists()
    if not ours and (taken := [name for name in files if (folder / name).exists()]):
        raise InputError(f"{folder} has a {taken[0]} of its own, which would be lost. Give a new folder.")
    stale = {SENDING_EXAMPLE, DECODER} - set(files) if ours else set()  # they would be another model's
    write_together({folder / name: text for name, text in files.items()}, [folder / name for name in stale])


def write_folder(program: Program, folder: Path) -> None:
    write_files(
        library_files(program) | {"examples/SelfTest/self_test_data.h": self_test_data(program)}, folder
    )
