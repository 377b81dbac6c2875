"""The manual's snippets write files, so each page runs in a folder of its own."""

from pathlib import Path

import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch, doctest_namespace):
    doctest_namespace["EXAMPLES"] = Path(__file__).parent / "examples"
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
