import pytest

import vil
from tests.new_street.town import degrees, write_extract


@pytest.fixture(scope="session", autouse=True)
def _sumo_extra():
    for module in ("sumo", "sumolib", "osmium", "pyproj", "reverse_geocode"):
        pytest.importorskip(module, reason="needs the sumo extra")


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    """The town, with a street along its avenue. Both points lie on the carriageway that runs the other way."""
    folder = tmp_path_factory.mktemp("town")
    extract = write_extract(folder / "town.osm")
    return vil.street(extract, folder / "a, b", start=degrees(-150, 8), end=degrees(550, 8))


@pytest.fixture(scope="session")
def city(made):
    return made.picture.with_name("city.sumocfg")
