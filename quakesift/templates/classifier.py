"""Earthquake or noise: logistic regression on features averaged over the channels."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib.resources import files

import numpy as np

from quakesift.arrays import Bools, Floats

_FORMAT = 1
_STEPS, _RATE, _MOMENTUM = 3000, 0.5, 0.9


@dataclass(frozen=True, eq=False)
class Classifier:
    """Noise comes in kinds that lie on opposite sides of earthquakes: too dull, and too sharp.

    So each kind has its own row of weights, which gives the log of its odds against an earthquake.
    """

    means: Floats  # [feature]
    scales: Floats  # [feature]
    weights: Floats  # [kind of noise, feature and then a constant]

    def probability(self, features: Floats) -> float:
        """That features[channel, feature] are an earthquake's, whatever the channels' order and number."""
        return float(1 / (1 + np.exp(self.weights @ self.inputs(features)).sum()))

    def inputs(self, features: Floats) -> Floats:
        return np.append(np.tanh((features - self.means) / self.scales).mean(axis=0), 1)

    def to_json(self) -> str:
        arrays = {field.name: getattr(self, field.name).round(4).tolist() for field in fields(self)}
        return json.dumps({"format": _FORMAT} | arrays)

    @classmethod
    def from_json(cls, text: str) -> "Classifier":
        stored = json.loads(text)
        return cls(*(np.array(stored[field.name], float) for field in fields(cls)))


@cache
def default_classifier() -> Classifier:
    return Classifier.from_json(files(__package__).joinpath("classifier.json").read_text())


@dataclass(frozen=True)
class Example:
    features: Floats  # [channel, feature]
    is_earthquake: bool


def train(start: Classifier, training: Sequence[Example], validation: Sequence[Example], pull: float) -> Classifier:
    """Gradient descent from `start`, keeping the weights that did best on the validation examples.

    Earthquakes and noise count equally, however many there are of each. `pull` draws the weights
    back towards the start, so that a few examples do not erase what it knew.
    """
    fitted, checked = _Sample.of(start, training), _Sample.of(start, validation)
    weights, velocity = start.weights, np.zeros_like(start.weights)
    best, least = weights, checked.loss(weights)
    for _ in range(_STEPS):
        velocity = _MOMENTUM * velocity - _RATE * (fitted.gradient(weights) + pull * (weights - start.weights))
        weights = weights + velocity
        if (loss := checked.loss(weights)) < least:
            best, least = weights, loss
    return replace(start, weights=best)


def confusion(classifier: Classifier, examples: Sequence[Example], min_probability: float = 0.5) -> list[list[int]]:
    """Counts by [truth][verdict], with earthquakes first and noise second."""
    counts = [[0, 0], [0, 0]]
    for example in examples:
        counts[not example.is_earthquake][classifier.probability(example.features) < min_probability] += 1
    return counts


@dataclass(frozen=True)
class _Sample:
    inputs: Floats  # [example, input]
    is_noise: Bools
    shares: Floats

    @classmethod
    def of(cls, classifier: Classifier, examples: Sequence[Example]) -> "_Sample":
        is_noise = np.array([not example.is_earthquake for example in examples])
        shares = 0.5 / np.where(is_noise, is_noise.sum(), (~is_noise).sum())
        return cls(np.array([classifier.inputs(example.features) for example in examples]), is_noise, shares)

    def loss(self, weights: Floats) -> float:
        odds = np.exp(self.inputs @ weights.T).sum(axis=1)
        return float(self.shares @ (np.log1p(odds) - self.is_noise * np.log(odds)))

    def gradient(self, weights: Floats) -> Floats:
        by_kind = np.exp(self.inputs @ weights.T)
        odds = by_kind.sum(axis=1)
        slopes = self.shares * (1 / (1 + odds) - self.is_noise / odds)
        return np.asarray((by_kind * slopes[:, None]).T @ self.inputs)
