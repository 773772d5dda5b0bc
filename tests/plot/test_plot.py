import re
from html import unescape

import numpy as np
import pytest
import shapely
import xarray as xr
from affine import Affine
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import geokrige as gk
import support
from geokrige.geo.grid import Grid
from geokrige.geo.xarray_grids import coordinates
from support import SPHERICAL

ODD = '<b>Zn & "Cu"</b> $_$'


def test_every_figure_draws_on_the_axes_it_is_given(survey, zinc_model, zinc_maps):
    validation, cloud = zinc_model.cross_validate(), gk.variogram_cloud(survey, "z")
    figures = [
        (gk.plot.post_plot, survey.assign(**{ODD: survey.z}), ODD),
        (gk.plot.variogram, zinc_model),
        (gk.plot.variogram, gk.empirical_variogram(survey, "z", azimuths=[0, 90]), SPHERICAL),
        (gk.plot.cloud, cloud, SPHERICAL),
        (gk.plot.h_scatter, cloud, 0, 100),
        (gk.plot.covariogram, gk.covariogram(survey, "z"), SPHERICAL),
        (gk.plot.variogram_map, gk.variogram_map(survey, "z"), SPHERICAL),
        (gk.plot.layer, zinc_maps, "upper"),
        *(
            (draw, validation)
            for draw in (
                gk.plot.observed_predicted,
                gk.plot.qq,
                gk.plot.coverage,
                gk.plot.residual_map,
            )
        ),
    ]
    own_axes = {"slices"}  # a panel for each level
    assert {draw.__name__ for draw, *_ in figures} | own_axes == set(gk.plot.__all__)
    for draw, *arguments in figures:
        ax = Figure().subplots()
        assert draw(*arguments, ax=ax) is ax
        assert ax.has_data()
        ax.figure.draw_without_rendering()


def test_the_variogram_shows_the_lags_their_counts_and_the_model(survey):
    lags = gk.empirical_variogram(survey, "z")
    ax = lags.plot(SPHERICAL)
    dots, curve = ax.lines
    assert_allclose(dots.get_xydata(), lags.table[["distance", "semivariance"]])
    assert_allclose(curve.get_ydata(), SPHERICAL.semivariance(curve.get_xdata()))
    assert [int(text.get_text()) for text in ax.texts] == list(lags.table.pairs)


def test_contours_of_a_cone():
    centres = np.arange(-30, 31.0)
    cone = xr.DataArray(
        np.hypot(*np.meshgrid(centres, centres)),
        {"y": centres[::-1] + 100, "x": centres},
        ("y", "x"),
        "prediction",
    )
    maps = cone.rio.write_crs(32631).to_dataset()
    lines = gk.contours(maps, levels=[20, 10])
    assert (list(lines.level), lines.crs) == ([10, 20], "EPSG:32631")
    assert_allclose(lines.length, 2 * np.pi * lines.level, 2e-3)
    assert_allclose(lines.distance(shapely.Point(0, 100)), lines.level, 0, 0.025)  # a chord's sag
    bands = gk.contours(maps, levels=[10, 20], filled=True)
    assert_allclose(bands.area, [100 * np.pi, 300 * np.pi, 61**2 - 400 * np.pi], 5e-3)
    assert list(bands.lower) == [0, 10, 20]
    assert gk.contours(maps, levels=[99]).empty


def test_contours_stop_at_no_data(zinc_maps):
    bands = gk.contours(zinc_maps, levels=5, filled=True)
    assert bands.is_valid.all()
    assert bands.area.sum() == pytest.approx(3103 * 40**2, rel=1e-12)


@pytest.mark.parametrize(
    "method",
    [
        gk.Kriging(transform="log", covariates={ODD: gk.datasets.meuse_path("dist")}),
        gk.InverseDistance(),
    ],
)
def test_report_and_notebook_view_keep_text_as_text(meuse, tmp_path, method):
    model = method.fit(meuse.rename(columns={"om": ODD}), ODD)
    page = gk.report(
        model, model.predict_grid(resolution=100, chunks=20), tmp_path / "à b.html"
    ).read_text("utf-8")
    for text in page, model._repr_html_():
        assert "<b>Zn" not in text
        assert f'Dropped 2 rows with a missing or infinite "{ODD}"' in unescape(text)
    sources = re.findall(r'(?:src|href)="(.{10})', page)
    assert set(sources) == {"data:image"}
    assert len(sources) >= 4


def test_summary(zinc_model):
    for text in zinc_model.summary(), zinc_model._repr_html_():
        words = re.sub(r"(<[^>]+>|[\s:])+", " ", text)
        for fact in (
            "Nugget 0.05",
            "Partial sill 0.59",
            "Sill 0.64",
            "Range 900 metres",
            "ratio 8%",
            "intercept 6.055",
        ):
            assert fact in words


@pytest.mark.parametrize("seed", range(6))
def test_filled_contours_share_out_exactly_the_cells_that_have_values(seed):
    random = np.random.default_rng(seed)
    shape = [(9, 12), (1, 7), (6, 6)][seed % 3]
    values = random.integers(0, 5, shape).astype(float)  # many lie on a level
    values[random.random(shape) < 0.3] = np.nan
    grid = Grid(shape, Affine(8, 6 * (seed % 2), 5e5, 6 * (seed % 2), -8, 6e6), None)
    bands = gk.contours(
        xr.DataArray(values, coordinates(grid), ("y", "x")), levels=[1, 2.5], filled=True
    )
    area = np.isfinite(values).sum() * abs(grid.transform.determinant)
    assert bands.is_valid.all()
    assert_allclose([bands.area.sum(), bands.union_all().area], area, 1e-7)
    for value, centre in zip(
        values.ravel(), shapely.points(grid.centres(grid.whole)).ravel(), strict=True
    ):
        touching = bands[bands.distance(centre) < 1e-6]
        assert ((touching.lower <= value) & (value <= touching.upper)).any() != np.isnan(value)


@pytest.mark.parametrize("method", [gk.AutoKriging(), gk.Kriging(censored="auto")], ids=repr)
def test_the_variograms_dots_are_the_samples_own_pairs(method):
    points = support.field(150, seed=5)
    limit = points["z"].median()
    points = points.assign(z=np.exp(points["z"].clip(lower=limit)), z_censored=points["z"] < limit)
    ax = method.fit(points, "z").plot()
    [dots] = [line for line in ax.lines if line.get_marker() == "o"]
    own = gk.empirical_variogram(points[["z", "geometry"]], "z").table
    np.testing.assert_allclose(dots.get_ydata(), own["semivariance"])
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert "stand-ins for non-detects" in legend
    assert ("model of the values\n(1 of 4 members" in legend) == isinstance(method, gk.AutoKriging)


def test_a_fitted_variogram_states_its_values(meuse):
    held = {"nugget": 0.05, "sill": 0.64, "range": 900, "azimuth": 30, "ratio": 0.5}
    model = gk.Kriging(variogram="spherical", transform="log", fixed=held).fit(meuse, "zinc")
    assert model.plot().get_legend().get_title().get_text().splitlines() == [
        "Family: spherical",
        "Nugget: 0.05 (log scale)",
        "Sill: 0.64 (log scale)",
        "Range: 900 metres",
        "Anisotropy: azimuth 30°, ratio 0.5",
    ]


@pytest.mark.parametrize("name", ["prediction", "std_error", "exceedance_500"])
def test_a_written_map_is_drawn_as_it_was_in_memory(zinc_maps, tmp_path, name):
    maps = gk.styled(zinc_maps, label="topsoil zinc", breaks=[200, 500], colors="Reds")
    gk.write(maps, tmp_path / "zinc.tif", dtype="float64")
    in_memory = gk.plot.layer(maps, name)
    from_file = gk.plot.layer(tmp_path / "zinc.tif", name)
    assert from_file.get_title() == in_memory.get_title()
    assert (from_file.images[0].get_array() == in_memory.images[0].get_array()).all()
    assert from_file.get_xlim() == pytest.approx(in_memory.get_xlim())


def test_a_foreign_raster_is_not_drawn_as_a_prediction():
    with pytest.raises(gk.GeokrigeError, match="not a GeoTIFF that geokrige wrote"):
        gk.plot.layer(gk.datasets.meuse_path("dist"))


def test_samples_may_be_marked_from_their_geometry_alone(zinc_maps, meuse):
    ax = gk.plot.layer(zinc_maps, "std_error", points=meuse.geometry)
    assert len(meuse) in [len(drawn.get_offsets()) for drawn in ax.collections]
