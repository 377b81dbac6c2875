"""The examples give what the docs claim."""

import runpy
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLES = DOCS / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield lambda name: runpy.run_path(str(EXAMPLES / f"{name}.py"))
    plt.close("all")


def test_bullet_cluster(run, capsys, tmp_path):
    run("bullet_cluster")
    printed = capsys.readouterr().out
    for figure in (
        "12.913",
        "6.348",
        "13.196 +- 0.571",
        "0.864",
        "+- 0.346",
        "n_effective",
    ):
        assert figure in printed
    assert (tmp_path / "bullet_cluster.png").stat().st_size > 10_000


def test_nine_bands_recover_the_input(run):
    found = run("nine_bands")
    fit, truth = found["fit"], found["truth"]
    assert len(found["bands"]) == 9
    for name in fit.stds.param_names:
        true = getattr(truth, name).value
        assert abs(getattr(fit, name).value - true) < 3 * fit.stds[name] < 0.5 * true


def test_merging_cluster(run):
    found = run("merging_cluster")
    gas, seen = found["gas"], found["seen"]
    assert seen.omega1[45, 37] > gas.omega1[45, 37]
    assert found["sharp"][1, 60, 67] > 0 > found["sharp"][1, 45, 37]


def test_map_fits_return_the_gas(run):
    found = run("map_fits")
    fit, gas = found["fit"], found["gas"].smooth(1.4 * u.arcmin)
    # The last band's pixels are half as wide as those of the fit.
    truth = gas[60:101:2, 60:101:2]
    core = (slice(7, 14),) * 2
    assert not fit.flags[core].any()
    assert_allclose(fit["compton_y"][core], truth.compton_y[core], rtol=0.02)
    assert (abs(fit["kT"] - truth.kT_y) < 3 * fit.stds["kT"])[core].all()
    assert np.corrcoef(fit["beta_par"][core].ravel(), truth.beta_par[core].ravel())[0, 1] > 0.99


@pytest.mark.parametrize(
    "name",
    ["prediction", "more_physics", "conversion_factors", "szpack_defaults", "basis_errors"],
)
def test_examples_that_draw(run, name, tmp_path):
    run(name)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_papers_page_shows_what_its_script_gives(run, capsys):
    run("reproduce_paper")
    page = (DOCS / "paper.rst").read_text(encoding="utf-8")
    printed = [line for line in capsys.readouterr().out.splitlines() if line.strip()]
    # The last digits of a chain depend on the versions of NumPy and emcee.
    assert all(line[:64] in page for line in printed)
    assert sum(line in page for line in printed) > 0.5 * len(printed)


def test_the_figures_are_those_that_the_pages_show():
    shown = runpy.run_path(str(DOCS / "make_figures.py"))["shown_figures"]()
    sizes = {path.name: path.stat().st_size for path in DOCS.glob("figures/*")}
    assert set(sizes) == shown
    assert max(sizes.values()) < 80_000
