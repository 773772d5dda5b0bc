"""Files that are held open, arguments and paths on Windows.

Elsewhere its refusals are imitated, where that shows anything. `.ci/windows` runs the real thing.
"""

import json
import os
import subprocess
import sys
import types
from pathlib import Path

import click
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige import cpp_runtime
from geokrige.cli import main
from geokrige.qgis_plugin import command

only_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks open files")


@pytest.fixture
def hold(monkeypatch):
    """A function that holds a file open, as Excel or QGIS would."""
    files = []

    def refusing(move):
        def refuse_or_move(source, target, **options):
            if {Path(source), Path(target)} & {Path(file.name) for file in files}:
                raise PermissionError(13, "Access is denied")
            return move(source, target, **options)

        return refuse_or_move

    if sys.platform != "win32":
        monkeypatch.setattr(os, "replace", refusing(os.replace))
        monkeypatch.setattr(os, "rename", refusing(os.rename))
    yield lambda path: files.append(path.open("rb"))
    for file in files:
        file.close()


def test_a_batch_goes_on_while_its_summary_is_open(meuse, tmp_path, hold):
    meuse.to_file(tmp_path / "soil.gpkg")
    (tmp_path / "job.toml").write_text(
        'points = "soil.gpkg"\nvalues = ["zinc", "lead"]\noutput = "."\ngrid.resolution = 300\n'
    )
    (tmp_path / "summary.csv").write_text("old")
    hold(tmp_path / "summary.csv")
    with pytest.warns(gk.GeokrigeWarning, match="kept as summary-new.csv"):
        summary = gk.run_batch(tmp_path / "job.toml")
    assert list(summary.status) == ["ok", "ok"]
    assert {path.name for path in tmp_path.glob("summary*")} == {"summary.csv", "summary-new.csv"}
    assert "pending" not in (tmp_path / "summary-new.csv").read_text("utf-8")
    assert "2 of 2 maps made" in (tmp_path / "index.html").read_text("utf-8")


def test_a_map_that_is_opened_during_the_work_is_kept_under_another_name(zinc_maps, tmp_path, hold):
    [path] = gk.write(zinc_maps, tmp_path / "zinc.tif")
    old = path.read_bytes()
    (tmp_path / "zinc-new.tif").write_text("the user's own")

    def doubled(block):
        hold(path)
        return 2 * block

    lazy = zinc_maps["prediction"].chunk()
    with pytest.raises(gk.GeokrigeError, match=r"kept as zinc-new2\.tif"):
        gk.write(lazy.copy(data=lazy.data.map_blocks(doubled, meta=np.empty((0, 0)))), path)
    assert path.read_bytes() == old
    assert {file.name for file in tmp_path.iterdir()} == {
        *("zinc.tif", "zinc.qml", "zinc-new.tif", "zinc-new2.tif", "zinc-new2.qml")
    }
    with rasterio.open(tmp_path / "zinc-new2.tif") as raster:
        assert_allclose(raster.read(1), 2 * zinc_maps["prediction"], rtol=1e-6)


@only_windows
@pytest.mark.parametrize("separate", [False, True])
def test_a_map_that_is_open_is_refused_before_the_work(zinc_maps, tmp_path, hold, separate):
    hold(gk.write(zinc_maps, tmp_path / "zinc.tif", separate=separate)[0])
    before = set(tmp_path.iterdir())
    with pytest.raises(gk.GeokrigeError, match="is open in another program"):
        gk.write(zinc_maps, tmp_path / "zinc.tif", separate=separate)
    assert set(tmp_path.iterdir()) == before


def test_cancelling_survives_a_log_that_is_still_open(monkeypatch):
    monkeypatch.setattr(command, "_CLEANUP_SECONDS", 0.2)
    files = []

    def start_and_hold(line, variables, stdout, stderr):
        files.append(Path(stderr.name).open("rb"))  # noqa: SIM115
        return subprocess.Popen(line, stdout=stdout, stderr=stderr)

    monkeypatch.setattr(command, "_start", start_and_hold)
    feedback = types.SimpleNamespace(isCanceled=lambda: True)
    with pytest.raises(command.Cancelled):
        command.run_process(
            [sys.executable, "-c", "import time; time.sleep(9)"], {}, feedback, print
        )
    files[0].close()
    command.remove_folder(Path(files[0].name).parent)


def test_arguments_are_not_expanded(meuse, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    meuse.iloc[:40].to_file("survey[1].gpkg", layer="soil")
    meuse.iloc[:30].to_file("survey1.gpkg")
    monkeypatch.setattr(click.core, "os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
    line = ["geokrige", "validate", "survey[1].gpkg", "--value", "zinc", "--json"]
    monkeypatch.setattr(sys, "argv", line)
    main(standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["samples"]["used"] == 40


@pytest.mark.parametrize("layers", [["prediction"], ["prediction", "std_error"]])
def test_netcdf_is_read_back_from_a_folder_whose_name_is_not_ascii(zinc_maps, tmp_path, layers):
    [path] = gk.write(zinc_maps[layers], tmp_path / "Łódź 東京" / "zinc.nc")
    expected = gk.zones(zinc_maps, breaks=[500])
    assert_allclose(gk.zones(path, breaks=[500]).total_bounds, expected.total_bounds)
    assert_allclose(gk.zones(path, breaks=[500])["area"], expected["area"])

    source = f'NETCDF:"{path}":prediction'
    model = gk.TrendSurface(covariates={"first": source}).fit(gk.datasets.meuse(), "zinc")
    loaded = gk.load(model.save(path.with_suffix(".gkm")))
    maps = loaded.predict_grid(like=path, chunks=50)
    assert np.array_equal(maps["prediction"].isnull(), zinc_maps["prediction"].isnull())
    gk.write(zinc_maps[layers] * 0 + 1, path)
    assert gk.zones(path, breaks=[500])["mean"].tolist() == [1]


def test_a_missing_cpp_runtime_is_named(monkeypatch):
    monkeypatch.setattr(cpp_runtime, "provide", lambda: False)
    with pytest.raises(ImportError, match=r"Visual C\+\+ Redistributable"):
        cpp_runtime.require()


def test_a_bundled_cpp_runtime_is_loaded_under_its_usual_name(tmp_path, monkeypatch):
    bundled = tmp_path / "msvcp140-abc.dll"
    bundled.write_text("library")
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
    monkeypatch.setattr(cpp_runtime, "_load", lambda name: Path(name).read_text() == "library")
    assert cpp_runtime._load_under_usual_name(bundled)
    assert [path.name for path in (tmp_path / "geokrige" / bundled.stem).iterdir()] == [
        "msvcp140.dll"
    ]


def test_the_threads_of_blas_can_be_limited():
    from scipy import linalg  # noqa: F401
    from threadpoolctl import threadpool_info

    if sys.platform == "darwin":
        pytest.skip("Apple's Accelerate has no such setting")
    folders = {Path(pool["filepath"]).parent.name for pool in threadpool_info()}
    assert any(name.startswith("scipy") for name in folders)
