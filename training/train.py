"""Train the default classifier, and score it on stations that it never saw.

python training/train.py ../shared/data/labelled-ncedc [--write]
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from quakesift.templates import classifier as model
from quakesift.templates.classifier import Classifier, Example, confusion, train
from quakesift.templates.features import NAMES

from examples import GLITCHES, SIGNALS, Maker, Record, read_records, training_examples

TRAINING, VALIDATION, TEST = (0, 1, 2), (3,), (4,)  # folds of stations


def in_folds(records: Sequence[Record], folds: Sequence[int]) -> list[Record]:
    return [record for record in records if record.fold() in folds]


def fit(records: Sequence[Record]) -> Classifier:
    training, validation = (
        [example for kind in training_examples(in_folds(records, folds), seed=1).values() for example in kind]
        for folds in (TRAINING, VALIDATION)
    )
    channels = np.vstack([example.features for example in training])
    weights = np.zeros((2, len(NAMES) + 1))  # one kind of noise starts as the quiet one, and one as the sharp
    weights[0, NAMES.index("amplitude")], weights[1, NAMES.index("moving_kurtosis")] = -1, 1
    return train(Classifier(channels.mean(axis=0), 2 * channels.std(axis=0), weights), training, validation, pull=1e-4)


def real_examples(records: Sequence[Record]) -> list[Example]:
    """Each record's earthquake, and the noise before it, in every band."""
    makers = [Maker(*signal, np.random.default_rng(0)) for signal in SIGNALS]
    return [example for m in makers for record in records for example in (m.earthquake(record), m.noise(record))]


def shares_right(classifier: Classifier, examples: Mapping[str, Sequence[Example]]) -> dict[str, float]:
    return {kind: np.trace(confusion(classifier, some)) / len(some) for kind, some in examples.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the weights that ship with Quakesift")
    arguments = parser.parse_args()
    records = read_records(arguments.folder)
    classifier, unseen = fit(records), in_folds(records, TEST)
    if arguments.write:
        Path(model.__file__).with_suffix(".json").write_text(classifier.to_json() + "\n")
    counts = confusion(classifier, real_examples(unseen))
    stations = {record.station for record in unseen}
    print(f"{len(unseen)} records from {len(stations)} unseen stations, in {len(SIGNALS)} bands")
    print(f"  [earthquake, noise] taken for [earthquake, noise]: {counts}")
    print(f"  accuracy: {np.trace(counts) / np.sum(counts):.3f}")
    shares = shares_right(classifier, training_examples(unseen, seed=2))
    for kind in ("null-beam peak", *GLITCHES):
        print(f"  {kind}: {shares[kind]:.1%} rejected")


if __name__ == "__main__":
    main()
