"""A small dense network that ends in a softmax."""

import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats
from rtclassify.native.lanes import LANES, load, load_splat, multiply_add, store
from rtclassify.native.structs import Cube, Scratch, Stages, Struct, Vector, stage
from rtclassify.native.vectors import normalise_logs
from rtclassify.schema import Number, Spec, check_length

BLOCK = 4 * LANES  # outputs summed side by side, so that no addition waits for the one before

Activation = Literal["relu", "tanh", "logistic", "log_logistic", "identity"]


class Dense(Struct):
    x: Scratch[Vector]
    weights: Cube
    """Blocks x inputs x BLOCK."""
    biases: Vector
    out: Scratch[Vector]


def weigh_inputs(layer: Dense) -> None:
    x, weights, biases, out = layer.x, layer.weights, layer.biases, layer.out
    at = 0
    for first in range(0, len(out), BLOCK):
        a, b = load(biases, first), load(biases, first + LANES)
        c, d = load(biases, first + 2 * LANES), load(biases, first + 3 * LANES)
        for i in range(weights.shape[1]):
            value = load_splat(x, i)
            a = multiply_add(value, load(weights, at), a)
            b = multiply_add(value, load(weights, at + LANES), b)
            c = multiply_add(value, load(weights, at + 2 * LANES), c)
            d = multiply_add(value, load(weights, at + 3 * LANES), d)
            at += BLOCK
        store(out, first, a)
        store(out, first + LANES, b)
        store(out, first + 2 * LANES, c)
        store(out, first + 3 * LANES, d)


class Units(Struct):
    values: Scratch[Vector]


def relu(units: Units) -> None:
    values = units.values
    for i in range(len(values)):
        values[i] = 0.0 if values[i] < 0 else values[i]


def tanh(units: Units) -> None:
    for i in range(len(units.values)):
        units.values[i] = math.tanh(units.values[i])


def logistic(units: Units) -> None:
    for i in range(len(units.values)):
        units.values[i] = 1 / (1 + math.exp(-units.values[i]))


def log_logistic(units: Units) -> None:
    for i in range(len(units.values)):
        value = units.values[i]
        units.values[i] = min(value, 0.0) - math.log1p(math.exp(-abs(value)))


ACTIVATIONS = {"relu": relu, "tanh": tanh, "logistic": logistic, "log_logistic": log_logistic}


class Vote(Struct):
    scores: Scratch[Vector]
    votes: Scratch[Vector]


def add_softmax(vote: Vote) -> None:
    normalise_logs(vote.scores)
    for state in range(len(vote.votes)):
        vote.votes[state] += vote.scores[state]


class Layer(Spec, frozen=True, kw_only=True):
    weights: Annotated[tuple[tuple[Number, ...], ...], Meta(min_length=1)]
    """A row for each input, a column for each output."""
    biases: Annotated[tuple[Number, ...], Meta(min_length=1)]

    def __post_init__(self) -> None:
        for index, row in enumerate(self.weights):
            check_length(row, len(self.biases), f"weights[{index}]", "bias")

    def bound_to(self, x: Floats) -> Dense:
        spare = (0, -len(self.biases) % BLOCK)
        weights, biases = np.pad(self.weights, ((0, 0), spare)), np.pad(self.biases, spare)
        blocks = weights.reshape(len(weights), -1, BLOCK).swapaxes(0, 1)
        return Dense(x=x, weights=blocks, biases=biases, out=np.empty(len(biases)))


class Network(Spec, frozen=True, kw_only=True, tag_field="kind", tag="network"):
    layers: Annotated[tuple[Layer, ...], Meta(min_length=1, max_length=20)]
    activation: Activation = "relu"
    """Follows every layer but the last."""

    def check_shape(self, inputs: int, states: int) -> None:
        for index, layer in enumerate(self.layers):
            check_length(layer.weights, inputs, f"layers[{index}].weights", "input")
            inputs = len(layer.biases)
        check_length(self.layers[-1].biases, states, "the last layer's biases", "state")

    def vote(self, x: Floats, votes: Floats) -> Stages:
        """Adds its probabilities, given one step's inputs, to `votes`."""
        stages = Stages()
        for index, layer in enumerate(self.layers):
            if index and self.activation in ACTIVATIONS:
                stages += stage(ACTIVATIONS[self.activation], Units(values=x))
            dense = layer.bound_to(x)
            stages, x = stages + stage(weigh_inputs, dense), dense.out
        return stages + stage(add_softmax, Vote(scores=x[: len(votes)], votes=votes))
