"""What is checked and compiled before settings take effect: at the start, on SIGHUP and for --check."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

from rtclassify.blocks import DEPTH, CovariateReading
from rtclassify.clocktime import find_zone
from rtclassify.covariates.shared import SharedCovariates, read_covariate_file
from rtclassify.links import security
from rtclassify.recordings.options import SIDE_TABLE_OPTIONS, ReadOptions
from rtclassify.station.config import Config, convert
from rtclassify.station.tags.feed import Feed
from rtclassify.station.tags.models import LoadedModel
from rtclassify.station.tags.plan import Profile, StationPlan, make_plan, make_profile, matching_rules

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prepared:
    config: Config
    plan: StationPlan
    models: dict[str, LoadedModel]
    allowed_keys: frozenset[bytes]
    covariates: list[CovariateReading]
    covariate_options: ReadOptions


def prepare(config: Config, *, for_any_tag: bool = False) -> Prepared:
    """Raises InputError for anything wrong. `for_any_tag` also compiles for other rates and for features."""
    links = config.zmq
    if links.secret_key:
        security.read_key(links.secret_key, "secret")
    if links.publisher_key:
        security.read_key(links.publisher_key, "public")
    allowed = security.read_allowed_keys(links.allowed_keys) if links.allowed_keys else frozenset()
    plan, models = make_plan(config)
    names = {covariate.name for model in models.values() for covariate in model.model.covariates}
    options = covariate_options(config, models.values())
    readings = read_covariate_file(config.covariates, names, options) if config.covariates else []
    compiled: list[tuple[Feed, tuple[str, ...]]] = []
    for index, rule in enumerate(plan.rules):
        if profile := make_profile(plan, tuple(sorted({*matching_rules(plan, rule.match), index})), models):
            for feed, channels in likely_feeds(profile, for_any_tag):
                if (feed, channels) not in compiled:
                    compiled.append((feed, channels))
                    feed.classifier(profile.model.model, channels, SharedCovariates())
    return Prepared(config, plan, models, allowed, readings, options)


def covariate_options(config: Config, models: Iterable[LoadedModel]) -> ReadOptions:
    """Where the settings are silent, the table is read as it was for fitting."""
    given = {name: value for name in SIDE_TABLE_OPTIONS if (value := getattr(config, name))}
    for model in models:
        given = model.model.details.get("covariate_table", {}) | given
    options = convert(given, ReadOptions, "")
    if config.covariates:
        zone = find_zone(options.timezone or "UTC")
        logger.info("%s: times that name no zone are read as %s (--timezone).", config.covariates, zone)
    return options


def likely_feeds(profile: Profile, for_any_tag: bool) -> list[tuple[Feed, tuple[str, ...]]]:
    model, setup = profile.model.model, profile.setup
    features = Feed(setup, 1 / model.step_s, True), (*model.feature_names, *[DEPTH] * bool(model.dives))
    if model.sample_rate is None:
        return [features]
    rates = [
        profile.clock.rate or model.rate,
        *[2 * model.rate] * (for_any_tag and not model.source.takes_counts),
    ]
    return [*((Feed(setup, rate, False), model.channels) for rate in rates), *[features] * for_any_tag]
