"""Recognises clips that are sorted into a folder for each behaviour."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from rtclassify.blocks import LABEL
from rtclassify.recordings.files.discovery import bare_name
from rtclassify.recordings.files.naming import FOLDER
from rtclassify.recordings.notes import listed
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.names import words

log = logging.getLogger(__name__)

BEHAVIOUR = re.compile(
    r"(?:rest|walk|run|trot|gallop|canter|graz|brows|feed|eat|drink|forag|rumin|chew|stand|sit|l[iy]|sleep|swim"
    r"|div|float|fl[iy]|flight|flap|glid|soar|perch|preen|groom|scratch|shak|dig|climb|jump|hop|travel|jog|cycl"
    r"|(?:in)?activ|still|idl|vigilan[tc]|mov|play|hunt)(?:e|s|at(?:e|ing|ion)|[a-z]?ing)?"
)


def named_by_folders(recordings: Sequence[Recording], options: ReadOptions) -> ReadOptions | None:
    """Options that take labels from the folders, if most are named after behaviours and files have none."""
    places = [Path(each.name).absolute() for each in recordings]
    folders = sorted({place.parent.name for place in places})
    behaviours = [name for name in folders if any(map(BEHAVIOUR.fullmatch, words(name)))]
    if len(behaviours) < max(2, len(folders) / 2) or not (first := recordings[0].first_block()):
        return None
    if LABEL in first.text:
        return None
    pattern = options.tag_from or (_animal_pattern(places) if first.tag == recordings[0].tag else None)
    animals = f", and animals from their names (--tag-from '{pattern}')" * (pattern != options.tag_from)
    log.info(
        "The labels are taken from the files' folders (--label-from folder): %s%s.",
        listed(folders, 10),
        animals,
    )
    return replace(options, label_from=FOLDER, tag_from=pattern)


def _animal_pattern(places: list[Path]) -> str | None:
    """For names such as walk/cow3_walk.csv, where what is not the label comes again under other labels."""
    for mark in "_- ":
        pieces = [bare_name(place.name).casefold().split(mark) for place in places]
        labels = [place.parent.name.casefold() for place in places]
        for animal, label, pattern in ((0, 1, f"{{tag}}{mark}*"), (1, 0, f"*{mark}{{tag}}")):
            if all(len(own) == 2 and own[label] == name for own, name in zip(pieces, labels, strict=True)):
                names = {own[animal] for own in pieces}
                return pattern if len(names) < len(places) and not all(map(str.isdecimal, names)) else None
    return None
