"""Headless Chromium, and what it takes to work the page of `rtclassify view` in it."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DESK = {"width": 1440, "height": 860}
PATIENCE_MS = 240_000
GUTTER = 66  # pixels left of the plot's first moment
# The canvas says which span it was last drawn with.
DRAWN = """() => new Promise((resolve) => {
    const check = () => {
        const [start, end] = (document.getElementById("plot").dataset.drawn || "").split(" ").map(Number);
        const span = state.view && state.view.end - state.view.start;
        const off = span && Math.abs(start + span / 2 - state.view.start) + Math.abs(end - start - 2 * span);
        off < 1e-3 && span && state.status.labels ? resolve() : requestAnimationFrame(check);
    };
    check();
})"""


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        with contextlib.closing(launched):
            yield launched


def inside(page, expression):
    """Evaluates JavaScript that may read the page's `state`."""
    return page.evaluate(
        f"async () => {{ const {{ state }} = await import('/workbench/state.js'); return {expression}; }}"
    )


def wait_until_drawn(page):
    inside(page, f"({DRAWN})()")


def place_of(page, time, height=0.3):
    """Where on the screen the plot shows a time."""
    view, box = inside(page, "state.view"), page.locator("#plot").bounding_box()
    share = (time - view["start"]) / (view["end"] - view["start"])
    return box["x"] + GUTTER + share * (box["width"] - GUTTER), box["y"] + height * box["height"]


def drag(page, start, end, height=0.3):
    page.mouse.move(*place_of(page, start, height))
    page.mouse.down()
    page.mouse.move(*place_of(page, end, height), steps=2)
    page.mouse.up()
