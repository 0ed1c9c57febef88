"""A catalogue in each released format, and what that release exported from it. These files never change."""

import csv
import gzip
import io
from pathlib import Path

import pytest

from quakesift.catalog.schema import FORMAT
from quakesift.catalog.store import Catalogue, catalogue_path
from quakesift.config.models import SignalTable

from scenario import cli

FOLDER = Path(__file__).parent / "formats"


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_it_opens_whole(tmp_path, number):
    catalogue_path(tmp_path).write_bytes(gzip.decompress((FOLDER / f"{number}.sqlite.gz").read_bytes()))
    (tmp_path / "q.toml").write_text("[project]\ndirectory = '.'\n[network]\nstations = 'unused.csv'\n")
    then = list(csv.DictReader(io.StringIO((FOLDER / f"{number}.csv").read_text())))

    now = list(csv.DictReader(io.StringIO(cli("export", tmp_path / "q.toml").output)))

    assert [{column: row[column] for column in then[0]} for row in now] == then
    with Catalogue(tmp_path) as catalogue:
        for shelf in "picks", "origins", "planes", "spectra", "scalings", "mechanisms", "stresses", "statistics":
            assert getattr(catalogue, shelf).all(), shelf
        (template,) = catalogue.library.active(SignalTable())
        assert catalogue.measurements.of(then[0]["event_id"]).amplitudes.keys() <= set(template.channels)
        assert [verdict.note for verdict in catalogue.verdicts.within()] == ["Phoned in", ""]
        assert catalogue.outbox.after(0, 100)[-1].event.status == "rejected"
        assert catalogue.history.latest("all")
