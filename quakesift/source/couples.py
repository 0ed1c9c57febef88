"""The geometry of double couples. Vectors are north, east and down; angles are in degrees."""

import numpy as np

from quakesift.arrays import Floats

_DOMINANT_DEG = 67.5  # Kaverina et al. (1996): an axis this steep decides the class alone


def vectors(planes_deg: Floats) -> tuple[Floats, Floats]:
    """The upward normals and the hanging walls' slips of planes[..., (strike, dip, rake)]."""
    strike, dip, rake = np.moveaxis(np.radians(planes_deg), -1, 0)
    along = np.stack([np.cos(strike), np.sin(strike), np.zeros_like(strike)], axis=-1)
    normals = np.stack([-np.sin(dip) * np.sin(strike), np.sin(dip) * np.cos(strike), -np.cos(dip)], axis=-1)
    return normals, np.cos(rake)[..., None] * along + np.sin(rake)[..., None] * np.cross(normals, along)


def plane_of(normal: Floats, slip: Floats) -> tuple[float, float, float]:
    normal, slip = (normal, slip) if normal[2] <= 0 else (-normal, -slip)
    strike = np.arctan2(-normal[0], normal[1])
    along = np.array([np.cos(strike), np.sin(strike), 0])
    rake = np.arctan2(slip @ np.cross(normal, along), slip @ along)
    dip, rake = np.degrees([np.arccos(min(-normal[2], 1)), rake]).round(1).tolist()
    return round(float(np.degrees(strike)), 1) % 360, dip, rake


def axes(normals: Floats, slips: Floats) -> Floats:
    """[..., (T, P, B), 3]"""
    tension, pressure = (normals + slips) / np.sqrt(2), (normals - slips) / np.sqrt(2)
    return np.stack([tension, pressure, np.cross(tension, pressure)], axis=-2)


def kagan_deg(ones: Floats, others: Floats) -> Floats:
    """The smallest rotation between double couples, given by their axes."""
    cosines = np.sum(ones * others, axis=-1)
    trace = np.max(cosines @ np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]), axis=-1)
    return np.asarray(np.degrees(np.arccos(((trace - 1) / 2).clip(-1, 1))))


def direction_deg(axis: Floats) -> tuple[float, float]:
    """The azimuth and plunge of its lower end."""
    north, east, down = axis if axis[2] >= 0 else -axis
    return float(np.degrees(np.arctan2(east, north)) % 360), float(np.degrees(np.arcsin(min(down, 1))))


def kaverina_class(normal: Floats, slip: Floats) -> str:
    """N, SS or R by the steepest axis, and the second kind too where the faulting is oblique."""
    plunges = dict(zip(("R", "N", "SS"), (direction_deg(axis)[1] for axis in axes(normal, slip)), strict=True))
    first, second, _ = sorted(plunges, key=plunges.__getitem__, reverse=True)
    return f"{first}-{second}" if plunges[first] < _DOMINANT_DEG and "SS" in (first, second) else first
