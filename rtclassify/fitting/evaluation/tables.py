"""An evaluation as text, for the terminal and the page alike."""

from typing import Any

from rtclassify.fitting.evaluation.scoring import GROUP_MEASURES

Table = tuple[list[str], list[list[str]]]
"""Headings, and rows."""


def seconds(value: float | None) -> str:
    return "full" if value is None else f"{value:g} s"


def headline(result: dict[str, Any]) -> str:
    groups = len(result["by_group"])
    how = f"leaving out each of {groups} groups in turn" if result["held_out"] else "by the model as it is"
    return f"{result['steps']:,} labelled steps, {how}. Lag: {seconds(result['lag_s'])}."


def median_and_range(spread: dict[str, float] | None) -> str:
    if not spread or spread["groups"] < 2:
        return ""
    return f"{spread['median']:.2f} ({spread['min']:.2f} to {spread['max']:.2f})"


def behaviour_table(result: dict[str, Any]) -> Table:
    rows = [
        [
            name,
            f"{sum(counts):,}",
            *(f"{result[measure][name]:.3f}" for measure in ("precision", "recall", "f1")),
            median_and_range(result["spread"]["f1"].get(name)),
        ]
        for name, counts in zip(result["states"], result["confusion"], strict=True)
        if name in result["f1"]
    ]
    return ["behaviour", "steps", "precision", "recall", "F1", "F1 by group: median (range)"], rows


def group_table(result: dict[str, Any]) -> Table:
    rows = [
        [own["group"], f"{own['steps']:,}", *(f"{own[k]:.3f}" for k in GROUP_MEASURES)]
        for own in result["by_group"]
    ]
    if len(rows) > 1:
        rows.append(["median (range)", "", *(median_and_range(result["spread"][k]) for k in GROUP_MEASURES)])
    return ["group", "steps", "accuracy", "macro-F1", "time budget error"], rows


def turned_table(result: dict[str, Any]) -> Table:
    kinds = {"as worn": result, **result["turned"]}
    rows = [[kind, f"{own['accuracy']:.3f}", f"{own['macro_f1']:.3f}"] for kind, own in kinds.items()]
    return ["tags", "accuracy", "macro-F1"], rows
