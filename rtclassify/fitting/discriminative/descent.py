"""Trains one network by gradient descent.

scikit-learn's takes neither probabilities as targets nor weights to start from, and adapting needs both.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Layers = list[Singles]
"""Each has a row of weights for each input, and then a row of biases."""
Batches = Iterator[tuple[Singles, Singles]]
"""Steps x features, and the probability of each state that is wanted for them."""

MOMENTUM, MEMORY = 0.9, 0.99  # Adam's, of the gradient and of its square
WARMING = 0.05  # the share of the updates over which the rate rises


def random_layers(sizes: Sequence[int], rng: np.random.Generator) -> Layers:
    return [
        np.vstack([rng.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs)], dtype=np.float32)
        for inputs, outputs in itertools.pairwise(sizes)
    ]


def activations(layers: Layers, x: Singles) -> list[Singles]:
    """What each layer is given, and last the probabilities."""
    values = [x]
    for layer in layers:
        out = values[-1] @ layer[:-1]
        out += layer[-1]
        values.append(out if layer is layers[-1] else np.maximum(out, 0, out=out))
    out -= out.max(axis=1, keepdims=True)
    np.exp(np.maximum(out, -30, out=out), out=out)  # denormal numbers would slow all that follows
    out /= out.sum(axis=1, keepdims=True)
    return values


def write_gradient(layers: Layers, x: Singles, wanted: Singles, gradients: Layers) -> None:
    """Of the mean cross-entropy."""
    *inputs, probs = activations(layers, x)
    error = (probs - wanted) / np.float32(len(x))
    for layer, given, gradient in zip(layers[::-1], inputs[::-1], gradients[::-1], strict=True):
        np.matmul(given.T, error, out=gradient[:-1])
        error.sum(axis=0, out=gradient[-1])
        if given is not x:
            error = error @ layer[:-1].T
            error *= given > 0


def steepest_inputs(layers: Layers, x: Singles, state: int) -> tuple[Singles, Singles]:
    """For each step, the probability of other states, and the change of inputs that lowers it fastest."""
    *inputs, probs = activations(layers, x)
    slope = np.eye(probs.shape[1], dtype=np.float32)[state] - probs
    for layer, given in zip(layers[::-1], inputs[::-1], strict=True):
        slope = slope @ layer[:-1].T * (given is x or given > 0)
    return 1 - probs[:, state], slope / np.sqrt((slope**2).mean(axis=1, keepdims=True) + 1e-20)


def shaped_like(layers: Layers, flat: Singles) -> Layers:
    parts = np.split(flat, np.cumsum([layer.size for layer in layers])[:-1])
    return [part.reshape(layer.shape) for part, layer in zip(parts, layers, strict=True)]


def descend(start: Layers, batches: Batches, updates: int, rate: float, penalty: float = 0.0) -> Layers:
    """Adam, at a rate that falls to 0. `penalty` times half the squared weights is added to the loss."""
    flat = np.concatenate([layer.ravel() for layer in start])
    gradient, mean, square, decay = np.zeros((4, len(flat)), np.float32)
    layers, gradients = shaped_like(start, flat), shaped_like(start, gradient)
    for own in shaped_like(start, decay):
        own[:-1] = penalty
    for update in range(1, updates + 1):
        write_gradient(layers, *next(batches), gradients)
        gradient += decay * flat + 1e-12  # the weights of a dead unit must not fade into denormal numbers
        mean += (1 - MOMENTUM) * (gradient - mean)
        square += (1 - MEMORY) * (gradient * gradient - square)
        pace = rate * min(update / (WARMING * updates), 1 - (update - 1) / updates)
        pace *= math.sqrt(1 - MEMORY**update) / (1 - MOMENTUM**update)
        flat -= pace * mean / (np.sqrt(square) + 1e-8)
    return layers
