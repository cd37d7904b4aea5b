"""What is checked and compiled before settings take effect: at the start, on SIGHUP and for --check."""

import contextlib
import logging
from collections.abc import Iterable
from dataclasses import dataclass

from rtclassify.blocks import DEPTH, CovariateReading
from rtclassify.clocktime import find_zone
from rtclassify.covariates.shared import SharedCovariates, read_covariate_file
from rtclassify.errors import InputError
from rtclassify.links import security
from rtclassify.model.model import Model
from rtclassify.recordings.options import SIDE_TABLE_OPTIONS, ReadOptions
from rtclassify.station.config import Config, convert
from rtclassify.station.tags.feed import Feed
from rtclassify.station.tags.herd import Herd
from rtclassify.station.tags.models import LoadedModel
from rtclassify.station.tags.plan import Setup, StationPlan, make_plan, make_profile, matching_rules

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prepared:
    config: Config
    plan: StationPlan
    models: dict[str, LoadedModel]
    allowed_keys: frozenset[bytes]
    covariates: list[CovariateReading]
    covariate_options: ReadOptions


def prepare(config: Config) -> Prepared:
    """Raises InputError for anything wrong. Compiles for every kind of tag, so that the loop never has to."""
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
            for feed, channels in kinds_of_feed(profile.model.model, profile.setup, profile.clock.rate):
                if (feed, channels) not in compiled:
                    compiled.append((feed, channels))
                    feed.classifier(profile.model.model, channels, SharedCovariates())
    return Prepared(config, plan, models, allowed, readings, options)


def compile_for_stored(herd: Herd) -> None:
    """A tag last heard under other settings will finish its series with those."""
    series = (each for tag in herd.tags.values() for each in (tag.state, tag.state.late) if each is not None)
    feeds = (each.feed for each in series if each.feed is not None and not each.feed.decided)
    for feed in {(f.setup.model, f.setup.lag, f.setup.viterbi, f.ready_made): f for f in feeds}.values():
        if loaded := herd.models.find(feed.setup.model):
            for kind, channels in kinds_of_feed(loaded.model, feed.setup, None):
                with contextlib.suppress(InputError):  # The tag will say so, if it returns.
                    kind.classifier(loaded.model, channels, SharedCovariates())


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


def kinds_of_feed(model: Model, setup: Setup, rate: float | None) -> list[tuple[Feed, tuple[str, ...]]]:
    """Between them they use every kernel: features, samples at the model's rate, and samples at another."""
    features = Feed(setup, 1 / model.step_s, True), (*model.feature_names, *[DEPTH] * bool(model.dives))
    if model.sample_rate is None:
        return [features]
    rates = {rate or model.rate, model.rate, *[2 * model.rate] * (not model.source.takes_counts)}
    return [*((Feed(setup, each, False), model.channels) for each in rates), features]
