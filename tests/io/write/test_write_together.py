"""Every output is whole or is as it was, and files that belong together are replaced together."""

import gc
import os
import sys
from itertools import count
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
from affine import Affine
from click.testing import CliRunner

import geokrige as gk
from geokrige.cli import main
from geokrige.io import staging
from geokrige.io.write import tables
from support import files_of_at_most, write_raster

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
KEPT_ASIDE = dict.fromkeys(["map-new.tif", "map-new.qml", "table-new.csv"], b"new")
NAMES = ("table.csv", "map.tif", "map.qml")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@posix
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("suffix", tables.SUFFIXES)
def test_wherever_a_table_runs_out_of_room_the_old_one_stays(meuse, tmp_path, suffix):
    path = tables.write(meuse[:40], tmp_path / f"means{suffix}")
    old = contents(tmp_path)
    for size in np.linspace(0, path.stat().st_size - 20, 6).astype(int).tolist():
        with (
            pytest.raises(gk.GeokrigeError, match=f"{path.name} cannot be"),
            files_of_at_most(size),
        ):
            tables.write(meuse[:40], path)
        assert contents(tmp_path) == old
    gc.collect(1)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".fgb"])
def test_a_layer_is_named_after_its_file(meuse, tmp_path, suffix):
    path = tables.write(meuse[:3], tmp_path / f"means{suffix}")
    assert list(gpd.list_layers(path).name) == ["means"]


def write_set(folder, content):
    with staging.together(folder / "map.tif", outdated=[folder / "zones.gpkg"]):
        for name in NAMES:
            staging.write_bytes(folder / name, content)


def before_each_rename(monkeypatch, action):
    def watched(rename):
        def call(*arguments):
            action()
            return rename(*arguments)

        return call

    monkeypatch.setattr(os, "replace", watched(os.replace))
    monkeypatch.setattr(Path, "rename", watched(Path.rename))


@pytest.fixture(params=["with hard links", "without"])
def old_set(tmp_path, monkeypatch, request):
    def refuse(*arguments):
        raise OSError

    for name in *NAMES, "zones.gpkg":
        (tmp_path / name).write_bytes(b"old")
    if request.param == "without":
        monkeypatch.setattr(os, "link", refuse)
    return contents(tmp_path)


@pytest.mark.parametrize("failing_step", range(6))
def test_a_rename_that_fails_undoes_the_others(old_set, tmp_path, monkeypatch, failing_step):
    steps = count()

    def fail_once():
        if next(steps) == failing_step:
            raise PermissionError(13, "Access is denied")

    before_each_rename(monkeypatch, fail_once)
    with pytest.raises(gk.GeokrigeError, match=r"\.\w+ cannot be written: Access is denied"):
        write_set(tmp_path, b"new")
    assert contents(tmp_path) == old_set | KEPT_ASIDE
    assert not list(tmp_path.glob(".*"))


def test_at_no_moment_do_old_and_new_files_stand_together(old_set, tmp_path, monkeypatch):
    moments = []
    before_each_rename(monkeypatch, lambda: moments.append(contents(tmp_path)))
    write_set(tmp_path, b"new")
    assert len(moments) >= 6
    assert all(len(set(moment.values())) <= 1 for moment in moments)
    assert contents(tmp_path) == dict.fromkeys(NAMES, b"new")


def test_an_old_file_that_cannot_be_put_back_is_not_lost(old_set, tmp_path, monkeypatch):
    replace = os.replace

    def refuse_the_table(source, target):
        if target.name == "table.csv":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse_the_table)
    with pytest.raises(gk.GeokrigeError, match=r"earlier one is now table\.earlier-"):
        write_set(tmp_path, b"new")
    assert list(contents(tmp_path).values()).count(b"old") == 4


def test_a_folder_is_never_replaced_by_a_file(tmp_path):
    (tmp_path / "table.csv").mkdir()
    (tmp_path / "table.csv" / "mine").write_text("mine")
    with pytest.raises(gk.GeokrigeError, match="a folder has that name"):
        write_set(tmp_path, b"new")
    assert [path.name for path in tmp_path.rglob("*")] == ["table.csv", "mine"]


@pytest.mark.parametrize("failing_name", ["zinc.qml", "zinc.html"])
def test_a_map_waits_for_its_style_and_its_report(meuse, tmp_path, monkeypatch, failing_name):
    def write_unless_full(target, content):
        with staging.staging_folder(target):
            if target.name == failing_name:
                raise OSError(28, "No space left on device")
        return write_bytes(target, content)

    write_bytes = staging.write_bytes
    monkeypatch.setattr(staging, "write_bytes", write_unless_full)
    monkeypatch.setattr("geokrige.reporting.document._map_pictures", lambda *_: [])
    monkeypatch.chdir(tmp_path)
    meuse[::4].to_file("survey.gpkg")
    Path("zinc.tif").write_bytes(b"old")
    old = contents(tmp_path)
    command = "map survey.gpkg --value zinc --method idw --resolution 400 -o zinc.tif --overwrite"
    result = CliRunner().invoke(main, [*command.split(), "--report"])
    assert result.exit_code == 1
    assert f"{failing_name} cannot be written: the disk is full" in result.stderr
    assert contents(tmp_path) == old


def test_a_rotated_zarr_store_warns(zinc_model, tmp_path):
    pytest.importorskip("zarr")
    transform = Affine(94, 34, 179500, 34, -94, 331500)
    maps = zinc_model.predict_grid(
        like=write_raster(tmp_path / "a.tif", np.ones((4, 4)), transform)
    )
    with pytest.warns(gk.GeokrigeWarning) as caught:
        gk.write(maps, tmp_path / "a.zarr")
    assert [warning.message.code for warning in caught] == ["rotated-zarr"]
