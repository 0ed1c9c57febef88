"""Station corrections: how much later each phase comes than the model says."""

from dataclasses import dataclass
from pathlib import Path

from quakesift.arrays import Floats
from quakesift.earth.models import TravelTimeModel
from quakesift.earth.places import Phase, Points, Site, same_station
from quakesift.tables.reader import read_table

Corrections = dict[tuple[str, Phase], float]
"""Seconds, by station and phase."""

_COLUMNS = {"station": ("station", "sta"), "phase": ("phase",), "correction_s": ("corrections", "correction", "delays")}


def read_corrections(path: Path) -> Corrections:
    table, corrections = read_table(path, _COLUMNS, [[name] for name in _COLUMNS]), Corrections()
    rows = zip(table.texts("station"), table.texts("phase"), table.numbers("correction_s", -30, 30), strict=True)
    for row, (station, phase, seconds) in enumerate(rows):
        key: tuple[str, Phase] = (station if "." in station else f".{station}").upper(), "P" if phase in "Pp" else "S"
        if phase.upper() not in ("P", "S") or key in corrections:
            raise table.error(row, "each station takes one row for P and one for S")
        corrections[key] = seconds
    return corrections


def correction_s(corrections: Corrections, station: str, phase: Phase) -> float:
    return next((s for (code, its), s in corrections.items() if its == phase and same_station(code, station)), 0.0)


@dataclass(frozen=True)
class CorrectedModel:
    model: TravelTimeModel
    corrections: Corrections

    @property
    def description(self) -> str:
        return f"{self.model.description}; {len(self.corrections)} station corrections"

    def knows(self, site: Site) -> bool:
        return self.model.knows(site)

    def times_s(self, site: Site, phase: Phase, points: Points) -> Floats:
        return (self.model.times_s(site, phase, points) + correction_s(self.corrections, site.station, phase)).clip(0)
