"""The interactive map, in a real browser that can reach no host."""

import base64
import io
import os
import shutil

import geopandas as gpd
import numpy as np
import pytest
import xarray as xr
from affine import Affine
from click.testing import CliRunner
from matplotlib import colormaps
from matplotlib.image import imread
from pyproj import CRS, Transformer

import geokrige as gk
from geokrige.cli import main
from geokrige.geo.grid import Grid
from geokrige.geo.xarray_grids import coordinates
from geokrige.io.write import webmap

ODD = '<b>Zn & "Cu"</b></script><!-- `${1}` {{ 7*7 }} {% raw %} \'\\'
MAP = "window[document.querySelector('.folium-map').id]"
OPAQUE = "document.head.insertAdjacentHTML('beforeend', '<style>* {opacity: 1 !important}</style>')"


@pytest.fixture(scope="module")
def browser():
    programs = shutil.which("chromium"), shutil.which("chromedriver")
    if not all(programs):
        assert not os.environ.get("GEOKRIGE_NEEDS_CHROMIUM")
        pytest.skip("Chromium is not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync no-proxy-server window-size=1100,800"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*flags.split(), "host-resolver-rules=MAP * ~NOTFOUND"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as driver:
        driver.implicitly_wait(10)
        yield driver


def text(browser, selector):
    return browser.find_element("css selector", selector).get_attribute("textContent")


def click(browser, latitude, longitude):
    """Put a place in the middle of the screen, click there, and return the colour it had."""
    from selenium.webdriver import ActionChains

    browser.find_element("css selector", ".gk-panel")
    browser.execute_script(
        f"{MAP}.setView(arguments[0], {MAP}.getZoom() + 1, {{animate: false}})",
        [latitude, longitude],
    )
    browser.execute_script(OPAQUE)
    screen = imread(io.BytesIO(base64.b64decode(browser.get_screenshot_as_base64())))
    ActionChains(browser, 0).click(browser.find_element("css selector", ".folium-map")).perform()
    return screen[len(screen) // 2, screen.shape[1] // 2, :3]


@pytest.mark.parametrize(
    ("crs", "transform", "turn"),
    [
        (28992, Affine(32, 24, 180_000, 24, -32, 331_000), 0),  # rotated, on another datum
        (4326, Affine(1, 0, 160, 0, -0.8, 82), 0),  # far north, across the antimeridian
        (32660, Affine(10_000, 0, 450_000, 0, -10_000, 6_000_000), 360),
        (3413, Affine(50_000, 0, -1e6, 0, -50_000, 750_000), None),  # around the pole
        (None, Affine(0.5, 0, 0, 0, 0.5, 0), None),
    ],
)
@pytest.mark.slow
def test_a_known_cell_is_at_its_known_place(browser, tmp_path, crs, transform, turn):
    values = np.add.outer(100.0 * np.arange(30), np.arange(40))
    values[4, 33] = 9999
    grid = Grid(values.shape, transform, crs and CRS(crs))
    gk.write(xr.DataArray(values, coordinates(grid), ("y", "x")), tmp_path / "map.html")
    browser.get((tmp_path / "map.html").as_uri())
    x, y = grid.coordinates(np.array(4.8), np.array(33.8)).tolist()  # near a corner of the cell
    if turn is not None:
        x, y = Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    color = click(browser, y, x + (turn or 0))
    assert text(browser, ".gk-values tr:last-child td") == "9,999"
    np.testing.assert_allclose(color, colormaps["viridis"](1.0)[:3], atol=0.02)


def test_text_stays_text_and_no_script_is_fetched(browser, meuse, tmp_path):
    points = meuse.rename(columns={"zinc": ODD}).assign(site_id=[f"<i>{i}" for i in range(155)])
    points.attrs["units"] = {ODD: "<u>g"}
    maps = gk.InverseDistance().fit(points, ODD).predict_grid(resolution=100, chunks=20)
    gk.write(maps, tmp_path / "map.html", points=points.to_crs(3035))
    browser.get((tmp_path / "map.html").as_uri())
    place = points.to_crs(4326).geometry.iloc[0]
    click(browser, place.y, place.x)
    assert text(browser, ".gk-values").startswith(f"site_id <i>0Measured {ODD} (<u>g)1022")
    assert text(browser, ".gk-title") == f"Predicted {ODD} (<u>g)"
    assert browser.title == f"Map of {ODD}"
    assert not browser.execute_script("return document.querySelector('b, i, u, script[src], link')")


def test_the_switch_changes_the_legend(browser, zinc_maps, tmp_path):
    gk.write(zinc_maps, tmp_path / "map.html")
    browser.get((tmp_path / "map.html").as_uri())
    browser.find_element("css selector", ".gk-panel option:last-child").click()
    assert text(browser, ".gk-title").startswith("Probability that zinc exceeds 500")
    assert text(browser, ".gk-ramp") == "0%25%50%75%100%"


def test_crowded_samples_leave_the_surface_in_view(browser, tmp_path):
    x, y = np.random.default_rng(0).uniform(0, 1e4, (2, 8000)) + np.array([[5e5], [5e6]])
    points = gpd.GeoDataFrame({"z": x - 5e5}, geometry=gpd.points_from_xy(x, y), crs=32631)
    maps = gk.InverseDistance().fit(points, "z").predict_grid(resolution=200)
    screens = []
    for shown in points, None:
        gk.write(gk.styled(maps, colors=["navy", "navy"]), tmp_path / "map.html", points=shown)
        browser.get((tmp_path / "map.html").as_uri())
        browser.find_element("css selector", ".leaflet-tile-loaded")
        browser.execute_script(OPAQUE)
        screen = imread(io.BytesIO(base64.b64decode(browser.get_screenshot_as_base64())))
        screens.append(screen[200:400, 300:500, 0])
    assert screens[1].max() < 0.01
    assert 0.01 < screens[0].mean() < 0.15  # the share that is under the white dots


def test_large_maps_and_surveys_are_thinned(zinc_maps, meuse, monkeypatch):
    monkeypatch.setattr(webmap, "MOST_VALUES", 10_000)
    monkeypatch.setattr(webmap, "MOST_SAMPLES", 100)
    page = gk.explore(zinc_maps, meuse).get_root().render()
    assert "One cell in every 3" in page
    assert "100 of the 155 samples" in page
    monkeypatch.setattr(webmap, "MOST_LAYERS", 2)
    with pytest.raises(gk.GeokrigeError, match="up to 2 layers"):
        gk.explore(zinc_maps, gpd.GeoDataFrame(geometry=[]))


def test_the_command_and_a_job_write_the_page_with_named_samples(meuse, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meuse.assign(Site=[f"S{i}" for i in range(155)]).to_file("in.gpkg")
    command = "map in.gpkg --value zinc --method idw --resolution 200 -o zinc.html"
    assert CliRunner().invoke(main, command.split()).exit_code == 0
    job = 'points = "in.gpkg"\nvalues = ["zinc"]\noutput = "out"\nexplore = true\n'
    (tmp_path / "job.toml").write_text(job + '[method]\nname = "idw"\n[grid]\nresolution = 200')
    gk.run_batch("job.toml")
    for page in "zinc.html", "out/zinc.map.html":
        assert '"Site S0", "1022"' in (tmp_path / page).read_text("utf-8")
