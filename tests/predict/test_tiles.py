import json
import os
import tracemalloc

import numpy as np
import psutil
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.predict.tiles import TiledSurface
from support import points

VARIOGRAM = gk.Nugget(0.1) + gk.Exponential(partial_sill=1, range=12)


def gridded(neighbors):
    """Samples on a lattice, so that nearly every neighbourhood ends in a tie."""
    xy = np.array(list(np.ndindex(20, 20))) * 3.0 + 0.5
    data = points(xy, "EPSG:32631", z=np.random.default_rng(0).normal(size=400))
    return gk.Kriging(variogram=VARIOGRAM, neighbors=neighbors).fit(data, "z")


@pytest.mark.parametrize(
    "neighbors", ["all", 7, gk.Neighborhood(max_points=16, sectors=8, radius=6)]
)
def test_the_same_map_for_any_tiles_and_threads(neighbors):
    model, options = gridded(neighbors), {"resolution": 1, "mask": "hull", "thresholds": [0]}
    expected = model.predict_grid(**options)
    assert int(expected.prediction.count()) == 58 * 58
    for threads, chunks in (1, None), (5, None), (2, 13), (2, (3, 64)):
        gk.set_threads(threads)
        found = model.predict_grid(**options, chunks=chunks)
        assert bool(found.chunks) == (chunks is not None)
        xr.testing.assert_allclose(found.compute(), expected, rtol=0, atol=1e-10)


def test_a_write_computes_each_tile_once_and_a_slice_only_its_own(tmp_path, monkeypatch):
    windows, tile = [], TiledSurface.tile
    monkeypatch.setattr(
        TiledSurface, "tile", lambda job, window: windows.append(window) or tile(job, window)
    )
    lazy = gridded(8).predict_grid(resolution=1, chunks=20)
    assert windows == []
    gk.write(lazy, tmp_path / "map.tif", separate=True)
    assert len(windows) == 9
    gk.write(lazy.assign(double=2 * lazy.prediction).isel(x=slice(5, 15)), tmp_path / "strip.nc")
    assert len(windows) == 12


def test_masked_cells_are_not_predicted(monkeypatch):
    model, seen = gridded(8), []
    predict = model._predictor.predict
    monkeypatch.setattr(
        model._predictor, "predict", lambda xy, c: seen.append(len(xy)) or predict(xy, c)
    )
    maps = model.predict_grid(resolution=1, bounds=(0, 0, 600, 600), mask="hull")
    assert sum(seen) - 1 == int(maps.prediction.count())  # one more finds the layers' names


def test_streaming_memory_does_not_grow_with_the_grid(tmp_path):
    model, peaks = gridded(4), []
    gk.set_threads(1)
    for side in 64, 256, 1024:
        tracemalloc.start()
        gk.write(
            model.predict_grid(resolution=1, bounds=(0, 0, side, side), chunks=128),
            tmp_path / "map.nc",
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_streaming_counts_notes_as_an_eager_map_does(tmp_path):
    model = gridded(gk.Neighborhood(radius=1.2))
    eager = json.loads(model.predict_grid(resolution=1).attrs["geokrige"])["warnings"]
    with pytest.warns(gk.GeokrigeWarning, match="too few neighbours") as caught:
        gk.write(model.predict_grid(resolution=1, chunks=16), tmp_path / "map.tif")
    assert len(caught) == 1
    with rasterio.open(tmp_path / "map.tif") as written:
        assert json.loads(written.tags()["geokrige"])["warnings"] == eager


def test_progress_bar(capsys):
    gridded(8).predict_grid(resolution=1)
    assert capsys.readouterr() == ("", "")
    gridded(8).predict_grid(resolution=1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.slow
def test_on_a_cluster_even_if_a_worker_is_killed(client, tmp_path, monkeypatch):
    model = gridded(7)
    expected = model.predict_grid(resolution=0.5)
    lazy = model.predict_grid(resolution=0.5, chunks=24)
    xr.testing.assert_allclose(lazy.compute(), expected, rtol=0, atol=1e-10)

    workers, windows, sent = list(client.run(os.getpid).values()), [], []
    monkeypatch.setattr(
        TiledSurface, "__getstate__", lambda job: sent.append(1) or vars(job), raising=False
    )
    monkeypatch.setattr(TiledSurface, "tile", None)  # nothing may be computed in this process
    get = client.get

    def get_and_kill(*args, **options):
        windows.append(1)
        if len(windows) == 10:
            psutil.Process(workers[0]).kill()
        return get(*args, **options)

    monkeypatch.setattr(client, "get", get_and_kill)
    with rasterio.open(gk.write(lazy, tmp_path / "map.tif", dtype="float64")[0]) as written:
        assert_allclose(written.read(), expected.to_dataarray(), 0, 1e-10)
    assert len(windows) == 25
    assert len(sent) == 1
