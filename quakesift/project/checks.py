"""Set-ups that could only give an empty or a wrong catalogue are refused, with their cause."""

from collections import defaultdict
from collections.abc import Sequence

from quakesift.config.models import Config
from quakesift.earth.grid import Grid
from quakesift.earth.models import TravelTimeModel
from quakesift.earth.places import Points, Site
from quakesift.errors import InputError, some
from quakesift.notices import Fault, Notices
from quakesift.waveforms.archive import Archive
from quakesift.waveforms.conditioning import slowest_rate_hz
from quakesift.waveforms.inventory import Inventory
from quakesift.waveforms.records import station_of

_MAX_DISTANCE_KM = 400.0  # from the grid; further out a flat Earth and first arrivals no longer serve


def beam_sites(
    grid: Grid, sites: Sequence[Site], model: TravelTimeModel, min_stations: int, notices: Notices
) -> list[Site]:
    """The sites that the beam can use."""
    distances_km = {site: grid.distance_km(site) for site in sites}
    nearest = min(sites, key=distances_km.__getitem__)
    aperture_km = Points.of(*sites).distances_km(nearest).max()
    if distances_km[nearest] > min(_MAX_DISTANCE_KM, 3 * max(grid.diagonal_km, aperture_km)):
        raise InputError(
            f"[grid] is {distances_km[nearest]:.0f} km from the nearest station, {nearest.station} at latitude "
            f"{nearest.latitude:.3f}, longitude {nearest.longitude:.3f}; check its limits and their signs"
        )
    usable = []
    for site in sites:
        if distances_km[site] > _MAX_DISTANCE_KM:
            reason = f"it is {distances_km[site]:.0f} km from the grid, beyond {_MAX_DISTANCE_KM:g} km"
        elif not model.knows(site):
            reason = "it has no time grid in [velocity] model"
        else:
            usable.append(site)
            continue
        notices.report(Fault.NO_TRAVEL_TIMES, site.station, f"left out of the beam: {reason}")
    require_stations({site.station for site in usable}, min_stations, "travel times")
    return usable


def require_stations(stations: set[str], min_stations: int, having: str) -> None:
    if len(stations) < min_stations:
        raise InputError(
            f"the beam needs {min_stations} stations ([beam] min_stations), and {len(stations)} have {having}"
            f"{f' ({some(stations)})' if stations else ''}; add stations, or remove [grid] and import templates"
        )


def usable_channels(
    archive: Archive, inventory: Inventory, config: Config, notices: Notices
) -> dict[str, float]:
    """The archive's channels that are wanted, have metadata and are fast enough, with their rates."""
    everything = archive.rates_hz()
    wanted = {channel: rate for channel, rate in everything.items() if inventory.wants(channel)}
    if not wanted:
        raise InputError(f"[network] channels and exclude select none of the archive's: {some(everything)}")
    known = {channel: rate for channel, rate in wanted.items() if inventory.sensors(channel)}
    if not known:
        raise InputError(
            f"no codes match: {archive.location} has {some(wanted)}, but {config.network.stations} lists "
            f"{some(station.lstrip('.') for station in inventory.stations)}; make the codes agree"
        )
    _refuse_shared_names(known, inventory, config)
    band_hz = config.signal.band_hz
    if max(known.values()) / 2 < band_hz[1]:
        raise InputError(
            f"[signal] band_hz reaches {band_hz[1]:g} Hz, but the fastest channel has {max(known.values()):g} "
            f"samples a second, so its Nyquist frequency is {max(known.values()) / 2:g} Hz; lower the band"
        )
    for channel in sorted(wanted.keys() - known.keys()):
        notices.report(Fault.NO_METADATA, channel, f"not used: it is not in {config.network.stations.name}")
    recorded = {sensor.site.station for channel in known for _, sensor in inventory.sensors(channel)}
    for station in sorted(set(inventory.stations) - recorded):
        notices.report(Fault.NO_DATA, station, "in the station file, but not in the archive")
    if config.grid:
        require_stations(recorded, config.beam.min_stations, "both waveforms and metadata")
    return {channel: rate for channel, rate in known.items() if rate >= slowest_rate_hz(band_hz)}


def _refuse_shared_names(channels: dict[str, float], inventory: Inventory, config: Config) -> None:
    claimants = defaultdict(set)
    for channel in channels:
        claimants[inventory.sensors(channel)[0][1].site.station].add(station_of(channel))
    for stations in claimants.values():
        if len(stations) > 1:
            raise InputError(
                f"{config.network.stations} cannot tell {some(stations)} apart; add a network column"
            )
