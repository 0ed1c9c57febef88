"""Sizes, spectra, mechanisms and stress. The catalogue stores these as JSON, so their fields are part of its format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from quakesift.config.analysis import MagnitudeType

Scale = MagnitudeType | Literal["size"]


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # one standard deviation, from the stations' scatter alone
    stations: int
    is_solid: bool = True  # if not, most stations could not be read, and those that could are likely the loud ones

    @classmethod
    def of(cls, values: Sequence[float], usual_scatter: float, is_solid: bool = True) -> Self:
        """The median. The usual scatter counts as one more station's, so that even one station has an error."""
        median = float(np.median(values))
        scatter = 1.4826 * np.median(np.abs(np.subtract(values, median)))
        variance = ((len(values) - 1) * scatter**2 + usual_scatter**2) / len(values)
        return cls(median, math.sqrt(variance / len(values)), len(values), is_solid)


@dataclass(frozen=True)
class Signature:
    """A clear event's waveforms on its family's first channels, aligned, to compare with other members'."""

    waveforms: str  # base64 of int8[channel, sample]
    snrs: tuple[float, ...]  # zero where there were no data


@dataclass(frozen=True)
class Measurement:
    """What one event's waveforms say of its size, before its family is asked."""

    estimates: dict[Scale, Estimate] = field(default_factory=dict)
    absent: str = ""  # why it has no magnitude of its own
    family: int | None = None  # a template's id
    amplitudes: dict[str, float] = field(default_factory=dict)  # by channel, in that template's windows
    signature: Signature | None = None


@dataclass(frozen=True)
class Magnitude:
    value: float
    type: MagnitudeType
    error: float
    stations: int
    method: Literal["direct", "family"]


@dataclass(frozen=True)
class Size:
    magnitudes: tuple[Magnitude, ...] = ()  # the preferred one first
    absent: str = "not yet measured"  # why there is none; empty if there is
    relative: float | None = None  # the logarithm of an amplitude in counts: not a magnitude

    @property
    def preferred(self) -> Magnitude | None:
        return self.magnitudes[0] if self.magnitudes else None


@dataclass(frozen=True)
class SourceSpectrum:
    """From spectral ratios within a family."""

    family: int
    relative_log_moment: float | None
    moment_nm: float | None  # None too if no member has a magnitude
    moment_from: str  # the type of the magnitudes that set its level
    corner_hz: float | None
    corner_error: float | None  # of its logarithm
    band_hz: tuple[float, float]  # the usable one
    stress_drop_mpa: float | None
    note: str  # why the corner is unresolved


@dataclass(frozen=True)
class Scaling:
    exponent: float  # the corner frequency goes as the moment to minus this
    interval: tuple[float, float]  # at 95%
    events: int


@dataclass(frozen=True)
class Mechanism:
    plane: tuple[float, float, float]  # strike, dip and rake, of the steeper nodal plane
    other_plane: tuple[float, float, float]
    kaverina: str
    quality: str  # A to D
    error_deg: float  # a rotation: the jackknife's, from leaving out one station at a time
    spread_deg: float  # the same, of all the solutions by their likelihood
    polarities: int
    ratios: int
    misfit: float  # the share of the polarities that it contradicts
    gap_deg: float


@dataclass(frozen=True)
class FamilyMechanism:
    mechanism: Mechanism
    template_version: int
    measured_at_ns: int | None  # the origin of the one event that it was measured on; None for a stack
    latitude: float
    longitude: float
    depth_km: float


@dataclass(frozen=True)
class Axis:
    azimuth: float
    plunge: float
    cone_deg: float  # holds 95% of the resamplings
    resampled: tuple[tuple[float, float], ...]  # some of their azimuths and plunges


@dataclass(frozen=True)
class Stress:
    method: str
    mechanisms: int
    sigma1: Axis  # the most compressive
    sigma2: Axis
    sigma3: Axis
    shape_ratio: float
    shape_ratio_interval: tuple[float, float]
    friction: float | None  # that makes the chosen planes least stable
    misfit_deg: float  # the mean angle between slip and shear


def moment_nm(mw: float) -> float:
    return float(10 ** (1.5 * mw + 9.1))


def moment_magnitude(moment_nm: float) -> float:
    return (math.log10(moment_nm) - 9.1) / 1.5
