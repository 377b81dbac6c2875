"""Top-hats against the measured curves, and downloads from a server on loopback."""

import hashlib
import re
import shutil
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import astropy.units as u
import pytest
from astropy.config import set_temp_cache
from numpy.testing import assert_allclose

from astro_sz import PointSource, instrument_bands
from astro_sz.bands.instruments import _measured
from tests.benchmarks.tables import tophat_errors
from tests.helpers import real_bandpass

NIKA2 = {"2mm.NIKA2.pb": 150, "1mmH.NIKA2.pb": 255, "1mmV.NIKA2.pb": 262}


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        self.server.requests.append(self.path)


def point_at(monkeypatch, port):
    for name, release in _measured.RELEASES.items():
        moved = release._replace(address=f"http://127.0.0.1:{port}/")
        monkeypatch.setitem(_measured.RELEASES, name, moved)


@pytest.fixture
def cache(tmp_path):
    (tmp_path / "cache").mkdir()
    with set_temp_cache(tmp_path / "cache"):
        yield


@pytest.fixture
def server(tmp_path, monkeypatch, cache):
    (folder := tmp_path / "served").mkdir()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=folder)) as running:
        running.requests = []
        thread = threading.Thread(target=running.serve_forever, args=(0.01,))
        thread.start()
        point_at(monkeypatch, running.server_port)
        yield SimpleNamespace(folder=folder, requests=running.requests)
        running.shutdown()
        thread.join()


@pytest.fixture
def made_up(server, monkeypatch):
    for name, centre in NIKA2.items():
        content = f"# xunit: GHz\n{centre - 20} 0\n{centre} 1\n{centre + 20} 0\n".encode()
        (server.folder / name).write_bytes(content)
        monkeypatch.setitem(_measured.SHA256, name, hashlib.sha256(content).hexdigest())
    return server


@pytest.fixture
def real(server):
    for name in _measured.SHA256:
        shutil.copyfile(real_bandpass(name), server.folder / name)


def assert_are_made_up(bands):
    assert [band.name for band in bands] == [f"NIKA2 {n[:-9]} (2017)" for n in NIKA2]
    assert_allclose([band.centroid.value for band in bands], list(NIKA2.values()))


def test_curves_are_downloaded_once(made_up):
    assert_are_made_up(instrument_bands("NIKA-2", measured=True))
    assert made_up.requests == [f"/{name}" for name in NIKA2]
    shutil.rmtree(made_up.folder)
    assert_are_made_up(instrument_bands("nika2", measured=True))
    assert len(made_up.requests) == 3


def test_without_a_network_the_advice_works(made_up, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        point_at(monkeypatch, closed.getsockname()[1])
    with pytest.raises(OSError, match="could not be downloaded") as refused:
        instrument_bands("nika2", measured=True)
    advice = re.findall(
        r"Get http\S+/(\S+), whose SHA-256 .* save it as (.+)\.", str(refused.value)
    )
    assert [name for name, _ in advice] == list(NIKA2)
    for name, place in advice:
        shutil.copyfile(made_up.folder / name, place)
    assert_are_made_up(instrument_bands("nika2", measured=True))
    Path(place).write_text("# xunit: GHz\n200 1\n300 1\n")
    with pytest.raises(OSError, match="1mmV.NIKA2.pb has the wrong checksum"):
        instrument_bands("nika2", measured=True)


def test_a_wrong_download_is_neither_used_nor_kept(made_up):
    served = made_up.folder / "2mm.NIKA2.pb"
    right = served.read_bytes()
    served.write_bytes(right.replace(b"150", b"151"))
    with pytest.raises(OSError, match="2mm.NIKA2.pb has the wrong checksum.*save it as"):
        instrument_bands("nika2", measured=True)
    served.unlink()
    with pytest.raises(OSError, match="404"):
        instrument_bands("nika2", measured=True)
    served.write_bytes(right)
    assert_are_made_up(instrument_bands("nika2", measured=True))


def test_an_instrument_without_curves_gets_no_top_hats(server):
    with pytest.raises(ValueError, match="no measured curves for 'spt', only for planck"):
        instrument_bands("SPT-3G", measured=True)


def test_lfis_top_hats_give_the_published_conversions():
    found = [band.conversion("K_CMB", "MJy/sr").value for band in instrument_bands("planck")]
    assert_allclose(found[:3], [23.5099, 55.7349, 129.1869], rtol=3e-4)


@pytest.mark.usefixtures("real")
def test_the_teams_own_files():
    bands = {name: instrument_bands(name, measured=True) for name in _measured.RELEASES}
    assert [len(listed) for listed in bands.values()] == [9, 8, 3, 3, 3]
    planck = bands["planck"]
    assert_allclose(
        [b.nominal.value for b in planck], [28.4, 44.1, 70.4, 100, 143, 217, 353, 545, 857]
    )
    found = [band.conversion("K_CMB", "MJy/sr").value for band in planck]
    assert_allclose(found[:3], [23.5099, 55.7349, 129.1869], rtol=5e-5)
    assert {band.reference_index for band in planck + bands["spire"]} == {-1}
    # The RIMO gives the solid angle at 143 GHz as 60.44 square arcminutes.
    in_beam = planck[4].conversion("MJy/sr", "Jy/beam").value
    assert in_beam == pytest.approx(1e6 * (60.44 * u.arcmin**2).to_value(u.sr), rel=3e-4)
    assert bands["spire"][2].nominal.to_value(u.um, u.spectral()) == pytest.approx(250)
    by_name = {band.name: band for band in bands["act"]}
    assert by_name["ACT PA5_f090 (DR6)"].centroid.value == pytest.approx(95.284, abs=5e-3)
    # The colour corrections of Perotto et al. (2020), for indices of -2, 0 and 4.
    published = [[0.945, 0.990, 0.966], [0.876, 0.951, 1.037], [0.907, 0.967, 1.011]]
    sources = [PointSource(alpha=alpha) for alpha in (-2, 0, 4)]
    found = [list(map(band.colour_correction, sources)) for band in bands["nika2"]]
    assert_allclose(found, published, atol=0.005)

    page = (Path(__file__).parents[2] / "docs" / "instruments.rst").read_text(encoding="utf-8")
    for name, *errors in tophat_errors(bands):
        stated = re.search(rf"^{name} +(\S+) +(\S+)$", page, re.MULTILINE)
        assert_allclose(list(map(float, stated.groups())), errors, atol=0.06)


@pytest.mark.remote_data
@pytest.mark.usefixtures("cache")
def test_the_true_addresses():
    counts = [len(instrument_bands(name, measured=True)) for name in _measured.RELEASES]
    assert counts == [9, 8, 3, 3, 3]
