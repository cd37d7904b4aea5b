"""What `summarise` tells a planner: the cost of a size and a period, and what they lose."""

import math

from rtclassify.batch.summaries import Comparison
from rtclassify.cli.tables import print_table
from rtclassify.clocktime import DAY_S, duration
from rtclassify.wire.summary.airtime import FAIR_USE_S, MOST_BYTES, airtime_s
from rtclassify.wire.summary.scheme import MIN_BYTES, Scheme, earlier_in

SIGFOX_BYTES, SIGFOX_MESSAGES = 12, 140
KINEIS_BYTES = 23
ROCKBLOCK_CREDIT_BYTES = 50
USUAL_LOSS = 0.4


def print_plan(scheme: Scheme, size: int, period_s: int, found: Comparison) -> None:
    summaries = DAY_S / period_s
    events = summaries * found.events / found.summaries
    earlier, slots = earlier_in(size), scheme.slots_in(size, period_s)
    ethogram = f"an ethogram of {slots} slots of {duration(period_s / slots)}" if slots else "no ethogram"
    also = f", and about {events:,.0f} events of {MIN_BYTES} bytes" if found.events else ""
    print(f"{summaries:,.0f} messages a day of {size} bytes{also}.")
    print(f"Each repeats {earlier} earlier periods, and has {ethogram}.\n")
    print_table(["link", "cost a day", "fits"], cost_rows(size, summaries, events))
    true, told = found.true_steps / found.true_steps.sum(), found.told_periods / found.told_periods.sum()
    print_table(
        ["state", "by decisions", "by summaries", "error"],
        [
            [state, f"{share:.3f}", f"{summarised:.3f}", f"{summarised - share:+z.3f}"]
            for state, share, summarised in zip(scheme.states, true, told, strict=True)
        ],
    )
    source = "The ethogram" if slots else "A period's commonest state"
    print(f"The largest error in a share of one period is {found.worst_error:.3f}.")
    print(f"{source} agrees with {found.steps_matched / found.true_steps.sum():.1%} of decisions.")
    arriving = 1 - USUAL_LOSS ** (1 + earlier)
    print(f"If {USUAL_LOSS:.0%} of messages are lost at random, expect {arriving:.1%} of periods to arrive.")


def cost_rows(size: int, summaries: float, events: float) -> list[list[str]]:
    def verdict(most_bytes: int, within: bool = True, allowance: str = "") -> str:
        return f"no: over {most_bytes} bytes" if size > most_bytes else "yes" if within else allowance

    rows, messages = [], summaries + events
    for spreading in (7, 10, 12):
        on_air_s = summaries * airtime_s(size, spreading) + events * airtime_s(MIN_BYTES, spreading)
        fits = verdict(
            MOST_BYTES[spreading], on_air_s <= FAIR_USE_S, f"over The Things Network's {FAIR_USE_S} s"
        )
        rows.append([f"LoRaWAN SF{spreading}", f"{on_air_s:,.1f} s of airtime", fits])
    credits = summaries * math.ceil(size / ROCKBLOCK_CREDIT_BYTES) + events
    sigfox = verdict(SIGFOX_BYTES, messages <= SIGFOX_MESSAGES, f"no: over {SIGFOX_MESSAGES} a day")
    return [
        *rows,
        ["Sigfox", f"{messages:,.0f} messages", sigfox],
        ["Kineis LDA2", f"{messages:,.0f} messages", verdict(KINEIS_BYTES)],
        ["RockBLOCK", f"{credits:,.0f} credits", "yes"],
    ]
