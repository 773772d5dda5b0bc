import json
import shutil
import signal
import subprocess
import sys
import time

import geopandas as gpd
import pytest
import rasterio
from click.testing import CliRunner
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.cli import main
from geokrige.wording import Message

PATH = gk.datasets.meuse_path
SURVEY = ["meuse.csv", "--crs", "EPSG:28992", "--value", "zinc"]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "points", "dist":
        shutil.copy(PATH(name), tmp_path)


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_map_equals_the_librarys(meuse, tmp_path):
    options = [
        "--covariate",
        "d=dist.tif",
        "--categorical",
        f"f={PATH('ffreq')}",
        "--transform",
        "log",
        "--neighbors",
        12,
    ]
    result = run(
        "map",
        *SURVEY,
        *options,
        "--mask",
        "hull",
        "--threshold",
        500,
        "-o",
        "z.tif",
        "--json",
        "--report",
    )
    covariates = {"d": "dist.tif", "f": gk.Covariate(PATH("ffreq"), categorical=True)}
    model = gk.Kriging(covariates=covariates, transform="log", neighbors=12).fit(meuse, "zinc")
    with rasterio.open("z.tif") as written:
        assert_allclose(
            written.read(),
            model.predict_grid(mask="hull", thresholds=[500]).to_dataarray(),
            1e-6,
            1e-30,
        )
    said = json.loads(result.stdout)
    assert said["samples"]["used"] == 155
    assert said["cross_validation"] == pytest.approx(model.cross_validate().scores.to_dict())
    assert "global trend" in " ".join(said["warnings"])
    assert "global trend" in result.stderr
    assert "exceedance_500" in (tmp_path / "z.html").read_text("utf-8")


@pytest.mark.parametrize(
    "options",
    [
        ["--method", "idw", "--option", "power=3", "--block", "cell"],
        ["--method", "indicator-kriging", "--threshold", 500],
        ["--method", "stratum_means", "--categorical", f"f={PATH('soil')}"],
        ["--method", "trend_surface", "--trend", 2],
        ["--secondary", "lead"],
    ],
)
def test_other_methods(options):
    assert (
        "Cross-validation"
        in run("map", *SURVEY, *options, "--resolution", 200, "-o", "z.nc").stdout
    )


def test_outputs_are_replaced_only_on_request_and_inputs_never(tmp_path):
    quick = ["map", *SURVEY, "--method", "nearest_neighbor", "--like", "dist.tif"]
    for extra in [], ["--separate"]:
        run(*quick, "-o", "z.tif", *extra)
        assert "--overwrite" in run(*quick, "-o", "z.tif", *extra, status=1).stderr
        run(*quick, "-o", "z.tif", *extra, "--overwrite")
    assert "is an input" in run(*quick, "-o", tmp_path / "dist.tif", "--overwrite", status=1).stderr
    assert (
        "is an input" in run("validate", *SURVEY, "-o", "meuse.csv", "--overwrite", status=1).stderr
    )
    assert (tmp_path / "dist.tif").read_bytes() == PATH("dist").read_bytes()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--option", "error_variance=zink"], 'Did you mean "zinc"'),
        (["--method", "krigging"], 'Did you mean "kriging"'),
        (["--method", "idw", "--transform", "log"], 'Unknown key "transform"'),
        (["--covariate", "dist.tif"], "needs a name"),
        (["--covariate", "d=meuse.csv"], "Covariate"),
        (["--mask", "nothing.gpkg"], "does not exist"),
        (["--resolution", 0.001], "not degrees"),
        (["--neighbors", "many"], "neighbors"),
        (["--working-crs", "flat"], "not a coordinate system"),
        (["--scheduler", "nonsense://"], "scheduler"),
    ],
)
def test_errors_are_plain(options, cause, tmp_path):
    assert cause in run("map", *SURVEY, "-o", "z.tif", *options, status=1).stderr
    assert not (tmp_path / "z.tif").exists()


def test_variogram_validate_and_compare(tmp_path):
    logs = [*SURVEY, "--transform", "log", "--json"]
    fitted = json.loads(run("variogram", *logs, "-o", "v.json", "--plot", "v.png").stdout)
    assert len(fitted["lags"]) >= 15
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")
    checked = json.loads(
        run("validate", *logs, "--variogram", "v.json", "--folds", 5, "-o", "r.gpkg").stdout
    )
    assert checked["variogram"] == fitted["variogram"]
    assert gpd.read_file("r.gpkg").residual.abs().mean() == pytest.approx(
        checked["cross_validation"]["mae"]
    )
    assert (
        json.loads(run("validate", *logs, "--against", "meuse.csv", "-o", "r.csv").stdout)[
            "cross_validation"
        ]["rmse"]
        < 1e-6
    )
    ranking = json.loads(run("compare", *logs, "--covariate", "d=dist.tif").stdout)
    assert len(ranking) == 8
    assert ranking[0]["method"] in ("auto", "kriging", "regression_kriging")


def test_demo(tmp_path):
    said = run("demo", "my demo").stdout
    for name in "zinc.tif", "zinc.png":
        assert str(tmp_path / "my demo" / name) in said
        assert (tmp_path / "my demo" / name).stat().st_size > 10_000


def test_help_imports_nothing_heavy():
    script = """import sys
from geokrige.cli import main
main(["--help"], standalone_mode=False)
print("numpy" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("False\n")


def test_a_small_map_imports_neither_matplotlib_nor_dask():
    script = """import sys
from geokrige.cli import main
main(sys.argv[1:], standalone_mode=False)
print(sorted({"dask", "matplotlib"} & sys.modules.keys()))"""
    command = [sys.executable, "-c", script, "map", *SURVEY, "--method", "auto", "-o", "zinc.tif"]
    assert subprocess.check_output(command, text=True).endswith("[]\n")


def test_rio_krige():
    script = "from rasterio.rio.main import main_group; main_group()"
    subprocess.run(
        [
            sys.executable,
            "-c",
            script,
            "krige",
            *SURVEY,
            "--method",
            "idw",
            "--resolution",
            "200",
            "-o",
            "z.tif",
        ],
        check=True,
    )
    with rasterio.open("z.tif") as written:
        assert written.res == (200, 200)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_leaves_the_old_map_and_nothing_else(tmp_path):
    (tmp_path / "z.tif").write_text("old")
    before = set(tmp_path.iterdir())
    command = [
        sys.executable,
        "-m",
        "geokrige",
        "map",
        *SURVEY,
        "--resolution",
        "0.5",
        "-o",
        "z.tif",
        "--overwrite",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(tmp_path.glob(".geokrige*/*")):
            time.sleep(0.1)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        said = process.communicate()[1]
    assert (process.returncode, said.split()[-1]) == (1, b"Aborted!")
    assert set(tmp_path.iterdir()) == before
    assert (tmp_path / "z.tif").read_text() == "old"


def test_advice_names_the_commands_options_and_a_slip_is_said_once(meuse):
    table = meuse.to_crs(4326).get_coordinates().set_axis(["経度", "緯度"], axis=1)
    table = table.assign(ID=table.index + 100, z=["<150" if z < 150 else z for z in meuse.zinc])
    table.loc[20, "経度"] *= -1
    table.to_csv("a.csv", index=False)
    said = run("fit", "a.csv", "--value", "z", "--method", "idw", "-o", "a.gkm").stderr
    assert "Give --crs to confirm" in said
    assert '(--below-detection "half")' in said
    assert said.count("very far from the rest") == said.count("(ID 120)") == 1
    refused = run("map", *SURVEY, "--limits", 0, "none", "-o", "a.tif", status=1).stderr
    assert 'a method that has it: "auto"' in refused


@pytest.mark.parametrize(
    "advice",
    ["Add PATH#nodata=-99.", 'Fit with z="geometry" (--z geometry).', 'It has "crs=5" and f(x=1).'],
)
def test_advice_that_is_right_for_a_command_stays(advice):
    assert Message(advice).spelled(main.commands["map"].interface()) == advice


def test_censored_none_reads_non_detects_as_usual(meuse):
    table = meuse.get_coordinates().assign(z=["<150" if z < 150 else z for z in meuse.zinc])
    table.to_csv("a.csv", index=False)
    said = run("fit", "a.csv", "--value", "z", "--censored", "none", "-o", "a.gkm").stderr
    assert "read as half the limit" in said


def test_a_map_ends_with_a_verdict(meuse):
    options = ["--value", "zinc", "--resolution", 200, "--overwrite", "-o", "zinc.tif"]
    sound = run("map", *SURVEY[:3], *options, "--transform", "log").stdout
    assert "The checks found no reason to doubt this result." in " ".join(sound.split())

    shuffled = meuse["zinc"].sample(frac=1, random_state=0).to_numpy()
    meuse.assign(zinc=shuffled).to_file("shuffled.gpkg")
    unsound = " ".join(run("map", "shuffled.gpkg", *options).stdout.split())
    assert "do not rely on the map's pattern" in unsound
    assert "no reason to doubt" not in unsound
