"""Fitting a `Network` so that a softmax over a round's candidates, and "none", is calibrated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from benchmarks.verdict.samples import Choice
from trivoc_ros.geometry import Array
from trivoc_ros.verdict_model import Network

MEMBERS, HIDDEN = 4, 12  # the mean of a few small networks is steadier than one
EPOCHS, BATCHES, RATE, DECAY = 14, 60, 0.012, 2e-4
NOISE = 0.1  # added to the standardised inputs, so that no single one is leant on


def fit(choices: Sequence[Choice], decay: float = DECAY) -> Network:
    names = tuple(choices[0].evidence)
    values = np.vstack([np.array([c.evidence[name] for name in names], "f4").T for c in choices])
    right, sizes = np.concatenate([c.right for c in choices]), [len(c.right) for c in choices]
    low, high = np.quantile(values, [0.0002, 0.9998], axis=0)
    values = np.clip(values, low, high)
    mean, scale = values.mean(axis=0), values.std(axis=0) + 1e-6
    inputs, rng = ((values - mean) / scale).astype("f4"), np.random.default_rng(0)
    members = [_train(inputs, right, np.array(sizes), decay, rng) for _ in range(MEMBERS)]
    layers = np.hstack(
        [sum(w[:, :1] for w, _ in members) / MEMBERS, *(w[:, 1:] for w, _ in members)]
    )
    weights = layers[:-1] / scale[:, None]
    gains = np.concatenate([gains for _, gains in members]) / MEMBERS
    return Network(names, low, high, weights, layers[-1] - mean @ weights, gains)


def _train(
    inputs: Array, right: Array, sizes: Array, decay: float, rng: np.random.Generator
) -> list[Array]:
    """Adam on whole rounds. Returns the first layer, with the biases last, and the gains."""
    count = inputs.shape[1]
    parameters = [
        rng.normal(0, 0.5 / count**0.5, (count + 1, 1 + HIDDEN)),
        rng.normal(0, 0.3, HIDDEN),
    ]
    parameters = [values.astype("f4") for values in parameters]
    parameters[0][-1, 0] = -4
    moments = [[np.zeros_like(values), np.zeros_like(values)] for values in parameters]
    ends, steps = np.cumsum(sizes), EPOCHS * BATCHES
    noise = rng.normal(0, NOISE, (2 * sizes.max() * (len(sizes) // BATCHES + 1), count)).astype(
        "f4"
    )
    batches = (
        b for _ in range(EPOCHS) for b in np.array_split(rng.permutation(len(sizes)), BATCHES)
    )
    for step, batch in enumerate(batches, 1):
        own = sizes[batch]
        rows = np.arange(own.sum()) + np.repeat(ends[batch] - np.cumsum(own), own)
        noisy = inputs[rows] + noise[rng.integers(len(noise) - len(rows)) :][: len(rows)]
        gradients = _gradients(*parameters, noisy, right[rows], own)
        gradients[0][:-1] += decay * parameters[0][:-1]
        gradients[1] += decay * parameters[1]
        for values, gradient, (first, second) in zip(parameters, gradients, moments, strict=True):
            first += 0.1 * (gradient - first)
            second += 0.01 * (gradient**2 - second)
            spread = np.sqrt(second / (1 - 0.99**step)) + 1e-8
            values -= 2 * RATE * (1 - step / steps) * first / (1 - 0.9**step) / spread
    return parameters


def _gradients(
    layer: Array, gains: Array, inputs: Array, right: Array, sizes: Array
) -> list[Array]:
    """Of minus the log of the probability given to the right candidates, or else to none."""
    sums = inputs @ layer[:-1] + layer[-1]
    hidden = np.tanh(sums[:, 1:])
    odds = np.exp(np.clip(sums[:, 0] + hidden @ gains, -60, 60).astype("f8"))
    rounds = np.repeat(np.arange(len(sizes)), sizes)
    given = odds / (1 + np.bincount(rounds, odds))[rounds]
    wanted = odds * right / (np.bincount(rounds, odds * right) + 1e-300)[rounds]
    pull = ((given - wanted) / len(sizes)).astype("f4")[:, None]
    back = np.hstack([pull, pull * gains * (1 - hidden**2)])
    return [np.vstack([inputs.T @ back, back.sum(axis=0)]), hidden.T @ pull[:, 0]]
