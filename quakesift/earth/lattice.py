"""Values on a rectangular lattice."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from quakesift.arrays import Floats


def interpolate(values: Floats, index: Sequence[Floats]) -> Floats:
    """Multilinear interpolation at fractional indices, one array per axis; constant beyond the edges."""
    clipped = [np.clip(at, 0, size - 1) for at, size in zip(index, values.shape, strict=True)]
    lower = [np.floor(at).astype(np.intp) for at in clipped]
    sides = [((low, 1 - (at - low)), (low + (at > low), at - low)) for at, low in zip(clipped, lower, strict=True)]
    total = np.zeros(np.broadcast_shapes(*map(np.shape, index)))
    for corner in product(*sides):
        term = values[tuple(nodes for nodes, _ in corner)]
        for _, weight in corner:
            term = term * weight
        total += term
    return total


def fractional_index(axis: Floats, coordinates: Floats) -> Floats:
    """Where coordinates fall on an increasing axis, which need not be evenly spaced."""
    return np.asarray(np.interp(coordinates, axis, np.arange(axis.size)))
