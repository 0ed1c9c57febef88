"""Values on a rectangular lattice."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from quakesift.arrays import Floats, Ints


def interpolate(values: Floats | Ints, index: Sequence[Floats], rows: Ints | None = None) -> Floats:
    """Multilinear interpolation at fractional indices, one array per axis; constant beyond the edges.

    With `rows`, `values` is a stack of lattices, and the result is a stack of those chosen.
    """
    shape = np.broadcast_shapes(*map(np.shape, index))
    chosen = () if rows is None else (rows.reshape(-1, *[1] * len(shape)),)
    sides = []
    for fractional, size in zip(index, values.shape[len(chosen) :], strict=True):
        at = np.clip(fractional, 0, size - 1)
        low = np.floor(at).astype(np.intp)
        sides.append(((low, 1 - (at - low)), (low + (at > low), at - low)))
    terms = (
        values[(*chosen, *(nodes for nodes, _ in corner))] * math.prod(weight for _, weight in corner)
        for corner in product(*sides)
    )
    return np.asarray(sum(terms))


def fractional_index(axis: Floats, coordinates: Floats) -> Floats:
    """Where coordinates fall on an increasing axis, which need not be evenly spaced."""
    return np.asarray(np.interp(coordinates, axis, np.arange(axis.size)))
