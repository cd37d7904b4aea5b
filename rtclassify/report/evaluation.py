"""The page that `evaluate` writes."""

from typing import Any

import numpy as np

from rtclassify.fitting.evaluation.tables import behaviour_table, group_table, headline, turned_table
from rtclassify.report.figures import styled
from rtclassify.report.markup import Section, note, paragraph, table, warning
from rtclassify.report.page import page_of
from rtclassify.report.sections.agreement import CAUTION, confusion_figure, trust


def render_evaluation(result: dict[str, Any], title: str) -> str:
    summary = (
        f"{headline(result)} Accuracy is {result['accuracy']:.3f} and macro-F1 {result['macro_f1']:.3f}. The "
        f"time budget misplaces {result['budget_error']:.1%} of the time."
    )
    reading = (
        "Precision is the share of a behaviour's decisions that are right, and recall the share of its "
        "labels that are found. The spread is over the groups that have ten or more steps of it."
    )
    with styled():
        matrix = confusion_figure(np.array(result["confusion"]), result["states"], result["states"])
        sections = [
            Section(
                "Summary", [paragraph(summary), *([] if result["held_out"] else [warning(CAUTION)]), matrix]
            ),
            Section("Behaviours", [table(*behaviour_table(result)), note(reading)]),
            Section("Groups", [table(*group_table(result))]),
            Section("Calibration and delay", [trust(result)]),
        ]
    if "turned" in result:
        sections.append(Section("Turned tags", [table(*turned_table(result))]))
    return page_of(sections, title)
