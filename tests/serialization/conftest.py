import asdf
import pytest


@pytest.fixture
def round_trip(tmp_path):
    def round_trip(thing):
        asdf.AsdfFile({"thing": thing}).write_to(tmp_path / "thing.asdf")
        with asdf.open(tmp_path / "thing.asdf") as file:
            return file["thing"]

    return round_trip
