"""What `budget` prints on a terminal."""

import datetime
import itertools
import math
from collections.abc import Iterable

from rich.console import Console
from rich.table import Table
from rich.text import Text

from rtclassify.budgets.periods import UNOBSERVED, Budget
from rtclassify.budgets.tables import TagBouts
from rtclassify.clocktime import format_duration
from rtclassify.wire.fields import fit_as_tag


def print_budgets(found: Iterable[TagBouts], period_s: int | None, zone: datetime.tzinfo) -> None:
    console = Console()
    for series in found:
        budget = series.budget(period_s, zone)
        table = Table("from", "state", box=None, pad_edge=False)
        for heading in ("time", "share", "bouts", "mean bout", "longest", "ODBA (g)"):
            table.add_column(heading, justify="right")
        for period, (start, end) in enumerate(itertools.pairwise(budget.edges.tolist())):
            moment = datetime.datetime.fromtimestamp(start, zone)
            label = f"{moment:%Y-%m-%d %H:%M}" if series.dated else f"{start:.0f} s"
            names = [*series.states, UNOBSERVED]
            times = [*budget.seconds[period], budget.unobserved_s[period]]
            for state, (name, seconds) in enumerate(zip(names, times, strict=True)):
                cells = [format_duration(seconds), f"{seconds / (end - start):.1%}"]
                if state < len(series.states) and budget.bouts[period, state]:
                    cells += _bout_cells(budget, (period, state))
                table.add_row("" if state else label, Text(fit_as_tag(name)), *cells)
        console.print(Text(fit_as_tag(series.tag), "bold") + Text(f" ({zone})" * series.dated, "not bold"))
        console.print(table, "")


def _bout_cells(budget: Budget, cell: tuple[int, int]) -> list[str]:
    odba = budget.mean_odba[cell]
    lengths = map(format_duration, (budget.mean_bout_s[cell], budget.longest_s[cell]))
    return [str(budget.bouts[cell]), *lengths, "" if math.isnan(odba) else f"{odba:.3f}"]
