"""The linear step of double-difference relocation.

Its normal matrix has one block of four by four for each event and each pair, however many stations there are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from quakesift.arrays import Floats, Ints
from quakesift.kernels.jit import kernel

_TOLERANCE, _MOST_ITERATIONS = 1e-3, 400


@dataclass(frozen=True)
class Links:
    """Which rays and pair each difference belongs to. A ray is one event's way to one site, as one phase."""

    events: int
    pairs: Ints  # [pair, 2]
    pair_of: Ints  # [difference]
    rays_of: Ints  # [2, difference]
    ray_events: Ints  # [ray]
    ray_routes: Ints


@dataclass(frozen=True)
class NormalEquations:
    links: Links
    slopes: Floats  # [ray, (east, north, down, time)]
    squared_weights: Floats  # [difference]
    damping: float  # as a share of the diagonal

    def gradient(self, residuals_s: Floats) -> Floats:
        """[event, 4]: the right-hand side."""
        links, pulls = self.links, self.squared_weights * residuals_s
        ours, theirs = (np.bincount(rays, pulls, len(self.slopes)) for rays in links.rays_of)
        return np.column_stack(
            [np.bincount(links.ray_events, (ours - theirs) * s, links.events) for s in self.slopes.T]
        )

    def solve(self, gradients: Floats) -> Floats:
        """[event, 4, case] from the same shape, by conjugate gradients on all cases at once."""
        matrix, rough_inverse = self._matrices
        left = gradients.reshape(4 * self.links.events, -1).copy()
        solution, direction = np.zeros(left.shape), rough_inverse @ left
        size = first_size = np.einsum("ij,ij->j", left, direction)
        for _ in range(_MOST_ITERATIONS):
            if (size <= _TOLERANCE**2 * first_size).all():
                break
            image = matrix @ direction
            step = size / np.einsum("ij,ij->j", direction, image).clip(1e-300)
            solution += step * direction
            left -= step * image
            guess, last = rough_inverse @ left, size
            size = np.einsum("ij,ij->j", left, guess)
            direction = guess + size / last.clip(1e-300) * direction
        return solution.reshape(gradients.shape)

    @cached_property
    def _matrices(self) -> tuple[sparse.bsr_array, sparse.bsr_array]:
        """The normal matrix, and the inverse of its diagonal blocks."""
        links, every = self.links, np.arange(self.links.events)
        own, shared = _blocks(
            links.events, links.pairs, links.pair_of, links.rays_of, self.slopes, self.squared_weights
        )
        own += np.eye(4) * (self.damping * own + 1e-12)
        used = shared.any(axis=(1, 2))
        (ones, others), shared = links.pairs[used].T, shared[used]
        rows, columns = np.concatenate([every, ones, others]), np.concatenate([every, others, ones])
        order, shape = np.argsort(rows, kind="stable"), (4 * links.events,) * 2
        blocks = np.concatenate([own, shared, shared.transpose(0, 2, 1)])[order]
        matrix = sparse.bsr_array((blocks, columns[order], np.append(0, np.cumsum(np.bincount(rows)))), shape)
        return matrix, sparse.bsr_array((np.linalg.inv(own), every, np.arange(links.events + 1)), shape)


@kernel
def _blocks(
    events: int, pairs: Ints, pair_of: Ints, rays_of: Ints, slopes: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    own, shared = np.zeros((events, 4, 4)), np.zeros((len(pairs), 4, 4))
    for row in range(pair_of.size):
        pair, ours, theirs = pair_of[row], rays_of[0, row], rays_of[1, row]
        for i in range(4 if weights[row] else 0):
            for j in range(4):
                own[pairs[pair, 0], i, j] += weights[row] * slopes[ours, i] * slopes[ours, j]
                own[pairs[pair, 1], i, j] += weights[row] * slopes[theirs, i] * slopes[theirs, j]
                shared[pair, i, j] -= weights[row] * slopes[ours, i] * slopes[theirs, j]
    return own, shared
