from pathlib import Path

import pytest
import xarray as xr
import zarr

import geokrige as gk


@pytest.mark.slow
def test_workers_write_zarr_where_they_can(client, zinc_model, tmp_path, monkeypatch):
    expected = zinc_model.predict_grid(resolution=40)[["prediction", "upper"]]
    lazy = zinc_model.predict_grid(resolution=40, chunks=(30, 40))[["prediction", "upper"]]
    path, here, store = tmp_path / "map.zarr", [], zarr.Array.__setitem__

    def counted(array, key, values):
        here.append(array.basename)
        store(array, key, values)

    def windows_written_here(top=0):
        here.clear()
        cut = slice(top, None)
        gk.write(lazy.isel(y=cut), path, dtype="float64")
        xr.testing.assert_allclose(xr.load_dataset(path, engine="zarr"), expected.isel(y=cut), 1e-9)
        return here.count("prediction")

    monkeypatch.setattr(zarr.Array, "__setitem__", counted)
    assert windows_written_here() == 0
    assert windows_written_here(7) == 8  # windows would share chunks

    def fail_late(block, block_id):
        if block_id == (2, 0):
            raise OSError("A covariate has gone")
        return block

    before = {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}
    failing = lazy.upper.copy(data=lazy.upper.data.map_blocks(fail_late, dtype=float))
    with pytest.raises(gk.GeokrigeError, match="has gone"):
        gk.write(lazy.assign(upper=failing), path)

    def lose_the_disk():
        Path.touch = lambda path: open(path / "elsewhere")  # noqa: SIM115

    client.run(lose_the_disk)
    assert {file: file.read_bytes() for file in path.rglob("*") if file.is_file()} == before
    assert windows_written_here() == 8
    assert list(tmp_path.iterdir()) == [path]
