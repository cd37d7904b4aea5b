"""What `budget` prints on a terminal."""

import datetime
import math
from collections.abc import Iterable

from rich.console import Console
from rich.table import Table
from rich.text import Text

from rtclassify.budgets.bouts import ratio
from rtclassify.budgets.periods import UNOBSERVED
from rtclassify.budgets.sheets import Arrangement, Sheet
from rtclassify.budgets.tables import TagBouts
from rtclassify.clocktime import format_duration
from rtclassify.systems import moment_at
from rtclassify.wire.fields import fit_as_tag


def print_budgets(
    found: Iterable[TagBouts], period_s: int | None, zone: datetime.tzinfo, how: Arrangement | None = None
) -> None:
    console, how = Console(), how or Arrangement()
    shares = ["of observed"] * bool(how.margins or how.across) + ["90% interval"] * bool(how.margins)
    shares += ["SD", "animals"] * how.across
    for sheet in how.sheets(found, period_s, zone):
        table = Table("from", "state", box=None, pad_edge=False)
        for heading in ("time", "share", *shares, "bouts", "mean bout", "longest", "ODBA (g)"):
            table.add_column(heading, justify="right")
        for period, start in enumerate(sheet.start.tolist()):
            label = f"{moment_at(start, zone):%Y-%m-%d %H:%M}" if sheet.dated else f"{start:.0f} s"
            times = [*sheet.seconds[period], sheet.unobserved_s[period]]
            for state, (name, seconds) in enumerate(zip([*sheet.states, UNOBSERVED], times, strict=True)):
                cells = [format_duration(seconds), f"{seconds / sheet.span_s[period]:.1%}"]
                if state < len(sheet.states) and sheet.seconds[period].any():
                    cells += _share_cells(sheet, (period, state)) if shares else []
                    cells += _bout_cells(sheet, (period, state)) if sheet.bouts[period, state] > 0 else []
                table.add_row("" if state else label, Text(fit_as_tag(name)), *cells)
        console.print(Text(fit_as_tag(sheet.name), "bold") + Text(f" ({zone})" * sheet.dated, "not bold"))
        console.print(table, "")


def _share_cells(sheet: Sheet, cell: tuple[int, int]) -> list[str]:
    cells = [f"{sheet.shares[cell]:.1%}"]
    if sheet.interval:
        cells.append("-".join(f"{100 * end[cell]:.0f}" for end in sheet.interval) + "%")
    if sheet.animals is not None and sheet.share_sd is not None:
        spread = sheet.share_sd[cell]
        cells += ["" if math.isnan(spread) else f"{spread:.1%}", f"{sheet.animals[cell[0]]:.0f}"]
    return cells


def _bout_cells(sheet: Sheet, cell: tuple[int, int]) -> list[str]:
    odba = ratio(sheet.odba_sum[cell[0]], sheet.odba_steps[cell[0]])[cell[1]]
    lengths = map(format_duration, (sheet.seconds[cell] / sheet.bouts[cell], sheet.longest_s[cell]))
    return [f"{sheet.bouts[cell]:.0f}", *lengths, "" if math.isnan(odba) else f"{odba:.3f}"]
