"""A catalogue as columns, whoever made it."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from quakesift.arrays import Array, Floats, Ints
from quakesift.earth.places import local_map, wrapped

NO_FAMILY = ""


@dataclass(frozen=True)
class Listing:
    """In order of time. NaN and the empty string stand for what is not known."""

    labels: Array  # of str
    times_ns: Ints
    latitudes: Floats
    longitudes: Floats
    places_km: Floats  # [event, (east, north, depth)], from any origin
    magnitudes: Floats
    kinds: Array  # of str, as in QuakeML: "earthquake", "quarry blast" and so on
    families: Array  # of str

    def __len__(self) -> int:
        return self.times_ns.size

    def __getitem__(self, which: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def in_order(self) -> Self:
        return self[np.argsort(self.times_ns, kind="stable")]

    def by_family(self) -> dict[str, Ints]:
        """The indices of each family's events."""
        return {name: members for name, members in groups(self.families).items() if name != NO_FAMILY}


def groups(keys: Array) -> dict[str, Ints]:
    """The indices that have each key, in their order."""
    order = np.argsort(keys, kind="stable")
    names, firsts = np.unique(keys[order], return_index=True)
    return dict(zip(map(str, names.tolist()), np.split(order, firsts[1:]), strict=False))


def mapped_km(latitudes: Floats, longitudes: Floats, depths_km: Floats) -> Floats:
    """[event, (east, north, depth)] on a map that is true at the middle of the events."""
    places_km, known = np.full((latitudes.size, 3), np.nan), ~np.isnan(latitudes + longitudes)
    places_km[:, 2] = depths_km
    if known.any():
        centre = np.median(latitudes[known]), np.median(wrapped(longitudes[known], longitudes[known][0]))
        east_north = local_map(*map(float, centre))(longitudes[known].tolist(), latitudes[known].tolist())
        places_km[known, :2] = np.transpose(east_north)
    return places_km
