"""The `decodeUplink` function that The Things Stack and ChirpStack run in their consoles."""

import json
from pathlib import Path

from rtclassify.wire.summary.scheme import PERIODS_S, Scheme


def decode_uplink_script(scheme: Scheme) -> str:
    """ECMAScript 5.1. State names are escaped to ASCII, so none can end its string or its line."""
    model = {"states": scheme.states, "stepMs": scheme.step_ms, "check": scheme.check, "parts": scheme.parts}
    return (
        "// Decodes rtclassify's summaries of one model. Paste it as the uplink payload formatter or codec.\n"
        f"var MODEL = {json.dumps(model)};\nvar PERIODS_S = {json.dumps(PERIODS_S)};\n\n"
        + Path(__file__).with_name("decode_uplink.js").read_text(encoding="utf-8")
    )
