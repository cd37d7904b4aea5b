"""Adapts a fitted classifier to a few new labels, while reminding it of what it knew."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Ints
from rtclassify.emissions.discriminative import Ensemble
from rtclassify.emissions.network import Network
from rtclassify.errors import InputError
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.discriminative.descent import Layers, Singles, activations, descend, steepest_inputs
from rtclassify.fitting.discriminative.lessons import lessons_in
from rtclassify.fitting.discriminative.monitor import widened_monitor
from rtclassify.fitting.discriminative.training import Examples, Scaling, Supply, as_network, significant
from rtclassify.fitting.discriminative.transitions import with_more_states
from rtclassify.fitting.discriminative.tuning import Balance
from rtclassify.fitting.discriminative.variation import Variation
from rtclassify.fitting.options import FitOptions
from rtclassify.model.details import Details
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov
from rtclassify.model.training import Training
from rtclassify.pipeline.inputs import check_classifiable
from rtclassify.recordings.labels.spellings import label_key
from rtclassify.schema import normalised

REMINDERS = 32  # steps of each behaviour that a model keeps
TENTHS = 10  # they are kept in tenths of a standard deviation
LEAST_STEPS = 5
NEW_STEPS, OLD_STEPS = 32, 64  # in a batch
LEARNING_RATE = 1e-3
LEAST_UPDATES, MOST_UPDATES, EPOCHS = 120, 2000, 10
UNREFUTED = 0.3  # the share of its probability that a behaviour keeps where the new labels never name it
UNKNOWN_SCORE = -5.0  # of a new behaviour, before any training


def scaling_in(ensemble: Ensemble, features: int) -> Scaling:
    centre, scale = ensemble.centre or (0.0,) * features, ensemble.scale or (1.0,) * features
    return Scaling(centre, scale, ensemble.clip or np.inf)


def reminders_of(ensemble: Ensemble, examples: Examples, seed: int) -> list[list[list[int]]]:
    """For each state, some steps as the members see them."""
    rng, scaling = np.random.default_rng(seed), scaling_in(ensemble, examples.x.shape[1])
    by_state = (examples.x[examples.labels == state] for state in range(len(ensemble.prior)))
    drawn = (x[rng.permutation(len(x))[:REMINDERS]] for x in by_state)
    return [np.rint(TENTHS * scaling.standardised(x)).astype(int).tolist() for x in drawn]


def layers_of(network: Network, states: int) -> Layers:
    """With an output for each state that is new."""
    *hidden, last = (np.array([*layer.weights, layer.biases], np.float32) for layer in network.layers)
    new = np.zeros((len(last), states - last.shape[1]), np.float32)
    new[-1] = UNKNOWN_SCORE
    return [*hidden, np.hstack([last, new])]


def imagined(layers: Layers, x: Singles, labels: Ints, state: int, rng: np.random.Generator) -> Singles:
    """For a model that kept no reminders: new steps, changed until the network takes them for this state."""
    agreed = activations(layers, x)[-1].argmax(axis=1) == labels  # the others would recall its mistakes
    x = 0.7 * (x * agreed[:, None])[rng.integers(len(x), size=4 * REMINDERS)]
    x += rng.normal(0, 0.3, x.shape)
    for _ in range(15):
        doubt, direction = steepest_inputs(layers, x, state)
        x += 0.15 * doubt[:, None] * direction
    return x


@dataclass(frozen=True, kw_only=True)
class Pupil:
    old: Ensemble
    networks: list[Layers]
    reminders: list[Singles]
    """For each of the old states."""
    variation: Variation
    scaling: Scaling
    eight_bit: bool
    seed: int

    def batches(
        self, layers: Layers, examples: Examples, rng: np.random.Generator
    ) -> Iterator[tuple[Singles, Singles]]:
        """New steps with their labels, and reminders with the probabilities that they had."""
        count, old = layers[-1].shape[1], np.vstack(self.reminders)
        sizes = [len(own) for own in self.reminders]
        chances = normalised(np.repeat(np.array(self.old.prior) / sizes, sizes))
        before, unnamed = activations(layers, old)[-1], ~np.isin(np.arange(count), examples.labels)
        for x, wanted in Supply(examples, self.variation, self.scaling).batches(NEW_STEPS, count, rng):
            kept = UNREFUTED * activations(layers, x)[-1] * unnamed
            wanted, recalled = (
                wanted * (1 - kept.sum(axis=1)[:, None]) + kept,
                rng.choice(len(old), OLD_STEPS, p=chances),
            )
            yield np.vstack([x, old[recalled]]), np.vstack([wanted, before[recalled]])

    def learn(self, examples: Examples, members: int | None = None) -> Ensemble:
        count, known = self.networks[0][-1].shape[1], len(self.old.prior)
        updates = np.clip(EPOCHS * len(examples.labels) // NEW_STEPS, LEAST_UPDATES, MOST_UPDATES)
        # A new behaviour's weights have further to go.
        rate, networks = LEARNING_RATE * (3 if count > known else 1), []
        for number, layers in enumerate(self.networks[:members]):
            batches = self.batches(layers, examples, np.random.default_rng([self.seed, number]))
            networks.append(as_network(descend(layers, batches, int(updates), rate), self.eight_bit))
        drawn = np.bincount(examples.labels, examples.weights(), count) * NEW_STEPS / OLD_STEPS
        prior = normalised([*self.old.prior, *drawn[known:].clip(1e-3)])
        return replace(self.old, prior=significant(prior), members=tuple(networks))


def adaptable(model: Model, data: Dataset, options: FitOptions) -> tuple[Ensemble, list[Network]]:
    ensemble = model.emissions[0].classifier
    members = ensemble.members if ensemble and model.emissions[0].features == model.feature_names else ()
    networks = [each for each in members if isinstance(each, Network) and each.activation == "relu"]
    if not ensemble or len(model.emissions) > 1 or not networks or len(networks) < len(members):
        raise InputError(
            "This recipe can start only from a model of networks, as `fit behaviour` writes. Give the recipe "
            "that the model was fitted with, or leave out --init."
        )
    if options.semi_supervised or options.states:
        raise InputError(
            "A classifier adapts to labelled steps alone. Leave out --states and --semi-supervised."
        )
    given = (*data.source.sampling.features, *(each.name for each in data.covariates))
    same = data.source.sampling.hop_s == model.hop_s and data.source.sampling.signals == model.signals
    if not same or not set(given) >= {*model.features, *(each.name for each in model.covariates)}:
        raise InputError(
            "The model given with --init reads features that this recipe does not make of these recordings. "
            f"Give the recipe that it was fitted with{f', `{model.name}`' if model.name else ''}."
        )
    check_classifiable(model, [name for name in model.feature_names if np.isnan(data.column(name)).all()])
    if (count := int((data.labels >= 0).sum())) < LEAST_STEPS:
        raise InputError(
            f"Only {count} steps have a label, and adapting needs at least {LEAST_STEPS}. Name their "
            "column with --label, or give a table with --labels."
        )
    return ensemble, networks


def with_new_states(
    model: Model, ensemble: Ensemble, networks: list[Network], labels: tuple[str, ...]
) -> Model:
    if not (new := [name for name in labels if label_key(name) not in map(label_key, model.states)]):
        return model
    if type(model.process) is not Markov or model.process.effects:
        raise InputError(
            f"The model has no state {', '.join(new)}, and only a plain Markov process can gain one. Use "
            "--map or --ignore-label, or fit afresh without --init."
        )
    count = len(model.own_states) + len(new)
    members = tuple(as_network(layers_of(each, count), eight_bit=False) for each in networks[:1])
    stand_in = replace(ensemble, prior=(1 / count,) * count, members=members)
    return replace(
        model,
        own_states=(*model.own_states, *new),
        process=with_more_states(model.process, count),
        emissions=(replace(model.emissions[0], classifier=stand_in),),
    )


def kept_reminders(model: Model) -> list[Singles] | None:
    """None if there are none, or an edit by hand has left them the wrong shape."""
    kept = model.details.get("reminders", [])
    fits = all(own and {len(row) for row in own} == {len(model.features)} for own in kept)
    whole = fits and len(kept) == len(model.own_states)
    return [np.divide(own, TENTHS, dtype=np.float32) for own in kept] if whole else None


def adapt(first: Model, settings: Training, data: Dataset, options: FitOptions) -> Model:
    old, networks = adaptable(first, data, options)
    model, known = with_new_states(first, old, networks, data.label_names), len(first.own_states)
    lessons, rng = lessons_in(data, model), np.random.default_rng(options.seed)
    layers = [layers_of(each, len(model.own_states)) for each in networks]
    scaling = scaling_in(old, len(model.features))
    x = scaling.standardised(lessons.labelled.x)
    pupil = Pupil(
        old=old,
        networks=layers,
        reminders=kept_reminders(first)
        or [imagined(layers[0], x, lessons.labelled.labels, state, rng) for state in range(known)],
        variation=Variation(features=model.features, blanks=lessons.blanks),
        scaling=scaling,
        eight_bit=settings.eight_bit,
        seed=options.seed,
    )
    ensemble = pupil.learn(lessons.labelled)
    held_out = lessons.held_out(
        lessons.cross_validate(lambda own: pupil.learn(own, 1)), ensemble.prior, known
    )
    decided = held_out.decided(Balance(old.prior_power, old.temper, persistence=1))
    added = model.own_states[known:]
    details = Details(notes=[f"Adapted from {first!r}."] + [f"New states: {', '.join(added)}."] * bool(added))
    if reminders := kept_reminders(first) and first.details["reminders"]:
        fresh = reminders_of(ensemble, lessons.labelled, options.seed)
        older = [*reminders, *[[]] * len(added)]
        details["reminders"] = [
            (own[: REMINDERS // 4] + kept)[: 2 * REMINDERS] for own, kept in zip(fresh, older, strict=True)
        ]
    if not added and "budget_errors" in first.details:
        details["budget_errors"] = first.details["budget_errors"]
    return replace(
        model,
        emissions=(replace(model.emissions[0], classifier=ensemble),),
        misfit=first.misfit and widened_monitor(first.misfit, data, options.seed),
        fit=lessons.record(held_out.labels, decided, details, []),
    )
