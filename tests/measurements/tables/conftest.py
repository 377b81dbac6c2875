"""Reading a table from its text."""

import pytest

from astro_sz import Photometry


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.txt").write_text(text, encoding="utf-8")
        return Photometry.read(tmp_path / "data.txt", **options)

    return read
