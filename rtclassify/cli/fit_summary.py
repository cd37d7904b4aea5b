"""What `fit` prints."""

import sys

import numpy as np

from rtclassify.budgets.bouts import find_bouts, surface_among
from rtclassify.cli.tables import print_table
from rtclassify.features.steps import KIND, MISSING
from rtclassify.fitting.descriptions import typical_values
from rtclassify.fitting.evaluation.comparison import Candidate, comparable
from rtclassify.model.model import Model
from rtclassify.pipeline.offline import decode


def print_accuracies(candidates: list[Candidate], chosen: Candidate) -> None:
    rows = [
        [
            each.model.name,
            str(len(each.model.own_states)),
            *(f"{each.held_out[name]:.3f}" if each.held_out else "" for name in ("accuracy", "macro_f1")),
            "written" if each is chosen else "" if comparable(each, chosen) else "other labels",
        ]
        for each in candidates
    ]
    print_table(["recipe", "states", "held-out accuracy", "macro-F1", ""], rows)
    print(
        "The most accurate on labels that it was not fitted to is written. Files are left out in turn, or\n"
        "stretches of a single one; `rtclassify evaluate` can leave out whole animals.\n"
    )


def print_optima(model: Model) -> None:
    rows = [
        [
            str(number),
            f"{each['log_likelihood']:.1f}",
            str(each["starts"]),
            *(
                f"{share:.0%}, {bout_s:,.0f} s"
                for share, bout_s in zip(each["shares"], each["bout_s"], strict=True)
            ),
            "written" if number == model.details.get("optimum") else "",
        ]
        for number, each in enumerate(model.details.get("optima", ()), 1)
    ]
    if rows:
        print_table(["optimum", "log-likelihood", "starts", *model.own_states, ""], rows)
        print(
            "Each state has its share of the time and its mean bout. The highest optimum need not be the\n"
            "most meaningful: to take another, run the same command with --optimum K."
        )


def print_evidence(candidates: list[Candidate], chosen: Candidate) -> None:
    rows = [
        [
            each.model.name,
            str(len(each.model.own_states)),
            f"{each.fit.log_likelihood:.1f}",
            "" if each.log_evidence is None else f"{each.log_evidence:.1f}",
            "written" if each is chosen else "" if comparable(each, chosen) else "does not compare",
        ]
        for each in candidates
    ]
    print_table(["recipe", "states", "log-likelihood", "log marginal likelihood", ""], rows)
    print(
        "The one with the highest marginal likelihood is written. Long recordings favour many states,\n"
        "as they never fit a model exactly: choose by what the states mean, with `rtclassify report`.\n"
    )


def print_comparison(candidates: list[Candidate], chosen: Candidate) -> None:
    if chosen.held_out:
        print_accuracies(candidates, chosen)
        return
    if chosen.log_evidence is not None:
        print_evidence(candidates, chosen)
        return
    rows = []
    for each in candidates:
        fit = each.fit
        criteria = [
            "" if value is None else f"{value:.1f}" for value in (fit.log_likelihood, fit.aic, fit.bic)
        ]
        remark = "written" if each is chosen else "" if comparable(each, candidates[0]) else "other data"
        starts = f"{fit.starts_at_best}/{fit.starts}"
        rows.append(
            [
                each.model.name,
                str(len(each.model.own_states)),
                f"{fit.parameters:g}",
                *criteria,
                starts,
                remark,
            ]
        )
    print_table(["recipe", "states", "parameters", "log-likelihood", "AIC", "BIC", "at best", ""], rows)
    print(
        "The model with the lowest BIC is written. AIC and BIC favour too many states, as real data "
        "never fit a\n"
        "model exactly: choose by what the states mean, with `rtclassify report`."
    )
    if any(row[-1] == "other data" for row in rows):
        print(
            "Rows marked 'other data' describe other features or steps than the first, and do not "
            "compare with it."
        )
    print()


def print_fit(candidate: Candidate) -> None:
    model, data, fit = candidate.model, candidate.data, candidate.fit
    starts = f"; {fit.starts_at_best} of {fit.starts} starts reached it" if fit.starts > 1 else ""
    stages = (model.details, model.details.get("main", {}), model.details.get("within", {}))
    if sampled := [own["posterior"] for own in stages if "posterior" in own]:
        r_hat, size = max(own["r_hat"] for own in sampled), min(own["effective_size"] for own in sampled)
        starts = (
            f"; chains: {fit.starts_at_best}, worst R-hat {r_hat:.2f}, least effective sample size {size}"
        )
    print(
        f"Fitted {model.name} ({fit.method}) to {fit.steps:,} steps of {model.step_s:g} s in "
        f"{fit.series:,} series."
    )
    print(f"Log-likelihood {fit.log_likelihood:.1f}{starts}.\n")
    out = decode(model, data.steps_for(model), round(model.lag_s / model.step_s))[0]
    columns = [data.column(name)[data.steps[KIND] != MISSING] for name in model.feature_names]
    medians = typical_values(model, columns, out.state)
    bouts = find_bouts(
        out.time, out.state, model.step_s, None, surface_among(model.states, bool(model.dives))
    )
    rows = []
    for state, name in enumerate(model.states):
        lengths = bouts.duration_s[bouts.state == state]
        share, mean_s = lengths.sum() / bouts.duration_s.sum(), lengths.sum() / max(len(lengths), 1)
        rows.append([name, f"{share:.1%}", f"{mean_s:,.0f} s", *(own[state] for own in medians.values())])
    print_table(["state", "of the time", "mean bout", *(f"median {name}" for name in medians)], rows)
    if dives := out.dives:
        rows = [
            [name, str(len(own)), f"{np.mean(own):,.0f} s" if own else ""]
            for kind, name in enumerate(model.coarse_states)
            for own in [[dive.duration_s for dive in dives if dive.state == kind]]
        ]
        print_table(["dive type", "whole dives", "mean duration"], rows)
    print_optima(model)
    for note in model.details.get("notes", ()):
        if note not in data.notes:  # those were told while reading
            print(note)
    for warning in fit.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
