"""How quickly `rtclassify view` answers in Chromium, and its memory.

RTCLASSIFY_DATA=FOLDER python -m benchmarks.workbench [vulture] [ten-days]

`vulture` takes under a minute, once the kernels are compiled. `ten-days` writes 1.5 GB of CSV first.
"""

import argparse
import contextlib
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.browser import DESK, DRAWN, PATIENCE_MS, chromium, inside, wait_until_drawn
from benchmarks.station_rig import NOON, Command, wait_until, wander
from benchmarks.timing import Row
from rtclassify.recordings.tables.output import open_table_writer

TIMED_KEY = f"""(async () => {{
    const began = performance.now();
    document.body.dispatchEvent(new KeyboardEvent("keydown", {{key: "%s", bubbles: true}}));
    await ({DRAWN})();
    return performance.now() - began;
}})()"""
STRETCHES, RATE_HZ = 100, 50


@contextlib.contextmanager
def opened(page, folder, recording):
    """Gives the command, and the seconds from its start until the whole recording is drawn."""
    began = time.perf_counter()
    files = ("--labels", folder / "labels.csv", "-o", folder / "model.json")
    with Command(folder, "view", recording, *files, "--http", 0) as view:
        page.goto(view.wait_for(r"The page is at (\S+)")[1])
        wait_until_drawn(page)
        yield view, time.perf_counter() - began


def zooms(page, view, name, target=""):
    """From the whole recording down to single samples, and back."""
    page.wait_for_selector("body:not(.busy)")
    depth = int(np.log2(inside(page, "state.view.end - state.view.start")))
    cpu_s = view.cpu_s()
    taken = [inside(page, TIMED_KEY % key) for key in "+" * depth + "-" * depth]
    each_ms = 1000 * (view.cpu_s() - cpu_s) / len(taken)
    measured = f"{np.median(taken):.0f} ms, at worst {max(taken):.0f}; the server's CPU {each_ms:.0f} ms"
    return Row(
        f"{name}, from a key to the zoomed picture", measured, target, max(taken) < 100 if target else None
    )


def label_by_effort(page):
    """Three classes of ODBA stand in for a person. Only the time that a fit takes is of interest."""
    return page.evaluate(
        """async (count) => {
            const { ask, send } = await import("/workbench/server.js");
            for (let done = 0; done < count; done++) {
                const { tag, start, end } = await (await send("next")).json();
                const [odba] = (await ask("window", { tag, start, end, bins: 1 })).traces.odba.mean;
                const label = odba < 0.1 ? "low" : odba < 1 ? "middling" : "high";
                await send("edit", { add: [[tag, start, end, label]] });
            }
        }""",
        STRETCHES,
    )


def refit(page, view):
    wait_until(lambda: not inside(page, "state.waiting || state.status.doing"))
    began, cpu_s, before = time.perf_counter(), view.cpu_s(), inside(page, "state.status.model?.revision")
    page.keyboard.press("f")
    drawn = "state.detail.states && state.status.model.revision"
    wait_until(lambda: inside(page, drawn) not in (None, before), "the new states")
    return time.perf_counter() - began, view.cpu_s() - cpu_s


def vulture(page, folder):
    (recording,) = (Path(os.environ["RTCLASSIFY_DATA"]) / "vulture").glob("*.zip")
    with opened(page, folder, recording) as (view, first_s):
        yield Row(
            "vulture, from the command to the whole picture",
            f"{first_s:.1f} s; CPU {view.cpu_s():.1f} s",
            "5 s",
            first_s < 5,
        )
        label_by_effort(page)
        wall_s, cpu_s = max(refit(page, view) for _ in range(2))
        measured = f"{wall_s:.1f} s; CPU {cpu_s:.1f} s"
        yield Row(f"vulture, Fit to {STRETCHES} stretches and redraw", measured, "5 s", wall_s < 5)
        yield zooms(page, view, "vulture with a model", "100 ms")


def write_days(path, days):
    hour = wander(3600 * RATE_HZ // 25).round(3)
    with open_table_writer(path) as writer:
        for count in range(24 * days):
            times = np.round(NOON + 3600 * count + np.arange(len(hour)) / RATE_HZ, 2)
            writer.write({"time": times, **dict(zip(("ax", "ay", "az"), hour.T.copy(), strict=True))})


def ten_days(page, folder):
    write_days(folder / "simulated.csv", 10)
    with opened(page, folder, folder / "simulated.csv") as (view, whole_s):
        yield Row(
            "ten simulated days at 50 Hz, until all is drawn", f"{whole_s:.0f} s; CPU {view.cpu_s():.0f} s"
        )
        yield zooms(page, view, "ten days")
        megabytes = view.memory_mb("VmHWM")
        yield Row("ten days, peak memory", f"{megabytes:.0f} MB", "400 MB", megabytes < 400)


def main():
    parts = {"vulture": vulture, "ten-days": ten_days}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    print("| work | measured | target | |\n|---|---|---|---|", flush=True)
    with chromium() as browser:
        for name in parser.parse_args().parts or parts:
            with tempfile.TemporaryDirectory() as folder, browser.new_context(viewport=DESK) as context:
                context.set_default_timeout(PATIENCE_MS)
                for row in parts[name](context.new_page(), Path(folder)):
                    print(row, flush=True)


if __name__ == "__main__":
    main()
