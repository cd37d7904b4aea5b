"""The part of a station's settings that decides what its tags produce. The journal keeps it, for replay."""

import difflib
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import msgspec

from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.model.files import load
from rtclassify.station.alerts.settings import AlertSettings
from rtclassify.station.clocks.tag_clock import ClockRules
from rtclassify.station.config import Config, TagRule
from rtclassify.station.tags.models import LoadedModel


class StationPlan(msgspec.Struct, frozen=True):
    models: dict[str, bytes]
    """Each model's file, by id."""
    rules: list[TagRule]
    """They name models by id. The first matches every tag."""
    alerts: AlertSettings
    reorder_s: float


class Setup(msgspec.Struct, frozen=True, array_like=True):
    """A tag's classifier carries on for as long as this stays the same."""

    model: str
    lag: float | None
    viterbi: bool
    calibration: Calibration | None
    constants: dict[str, float | str]


@dataclass(frozen=True, slots=True)
class Profile:
    """What a plan says about one tag. Tags that match the same rules share one."""

    model: LoadedModel
    setup: Setup
    clock: ClockRules
    alerts: AlertSettings


def make_plan(config: Config) -> tuple[StationPlan, dict[str, LoadedModel]]:
    """Loads the models, and checks the names of states and covariates against them."""
    model = None if config.model is None else str(config.model)
    rules = [TagRule(match="*", model=model, lag=config.lag, viterbi=config.viterbi, rate=config.rate)]
    rules += config.tags
    if config.axes:  # for the tags whose calibrations say nothing of how they sit
        rules[0] = msgspec.structs.replace(rules[0], calibration=Calibration())
        for index, rule in enumerate(rules):
            if rule.calibration and not rule.calibration.turns:
                rules[index] = msgspec.structs.replace(
                    rule, calibration=rule.calibration.with_axes(config.axes)
                )
    models = {path: LoadedModel(load(path)) for path in dict.fromkeys(rule.model for rule in rules) if path}
    states = {state for model in models.values() for state in model.states}
    covariates = {covariate.name for model in models.values() for covariate in model.model.covariates}
    check_names("state", config.alerts.states, states)
    for rule in rules:
        check_names("state", rule.alerts.get("states", {}), states)
        check_names("covariate", rule.covariates, covariates)
    plan = StationPlan(
        {model.id: model.file for model in models.values()},
        [msgspec.structs.replace(rule, model=rule.model and models[rule.model].id) for rule in rules],
        config.alerts,
        config.limits.reorder_s,
    )
    return plan, {model.id: model for model in models.values()}


def check_names(kind: str, used: dict[str, Any], known: set[str]) -> None:
    for name in used.keys() - known:
        close = difflib.get_close_matches(name, known, 1)
        advice = (
            f"Did you mean {close[0]!r}?" if close else f"They have: {', '.join(sorted(known)) or 'none'}."
        )
        raise InputError(f"The settings name a {kind} {name!r} that no model has. {advice}")


def matching_rules(plan: StationPlan, tag: str) -> tuple[int, ...]:
    return tuple(
        index for index, rule in enumerate(plan.rules) if tag == rule.match or fnmatchcase(tag, rule.match)
    )


def make_profile(
    plan: StationPlan, indices: tuple[int, ...], models: dict[str, LoadedModel]
) -> Profile | None:
    """None if none of those rules names a model."""
    rules = [plan.rules[index] for index in indices]

    def chosen(setting: str) -> Any:
        return next(
            (value for rule in reversed(rules) if (value := getattr(rule, setting)) is not None), None
        )

    if chosen("model") is None:
        return None
    model = models[chosen("model")]
    wanted = {covariate.name for covariate in model.model.covariates}
    constants = {name: value for rule in rules for name, value in rule.covariates.items() if name in wanted}
    alerts = msgspec.to_builtins(plan.alerts)
    for rule in rules:
        alerts |= rule.alerts
    bursts = bool(model.model.source.sampling.burst_interval_s)
    return Profile(
        model,
        Setup(model.id, chosen("lag"), chosen("viterbi"), chosen("calibration"), constants),
        ClockRules(chosen("clock") or "auto", chosen("rate"), model.model.rate, plan.reorder_s, bursts),
        msgspec.convert(alerts, AlertSettings),
    )
