import geopandas as gpd
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.errors import InputError
from geokrige.model.validation import Validation
from geokrige.plot import kind_charts
from geokrige.plot.axes import png_bytes


def validation_of(kind, scores, interval=0.95, **columns):
    points = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy([0, 1, 2], [0, 2, 1]))
    return Validation(points, pd.Series(scores), interval, kind=kind)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_marks_of_counts_follow_their_effort(ax):
    validation = validation_of(
        "counts",
        {"deviance": 1.0, "skill": 0.5},
        observed=[0.0, 2, 9],
        prediction=[1.0, 2, 7],
        observed_exposure=[1.0, 2, 6],
    )
    areas = validation.plot(ax=ax).collections[0].get_sizes()
    assert_allclose(areas / areas[0], [1, 2, 6])
    assert ax.get_ylabel() == "Observed rate"


def test_classes_get_a_matrix_and_a_reliability_diagram(ax):
    validation = validation_of(
        "classes",
        {"accuracy": 2 / 3, "confidence": 0.8},
        observed=["$a^$", "$a^$", "b"],
        prediction=["$a^$", "b", "b"],
        confidence=[0.9, 0.6, 0.9],
    )
    assert_allclose(validation.plot(ax=ax).images[0].get_array(), [[0.5, 0.5], [0, 1]])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$a^$", "b"]
    assert png_bytes(ax.figure)  # the name is not read as mathematics
    diagram = gk.plot.coverage(validation, ax=Figure().subplots())
    assert_allclose(diagram.lines[0].get_xydata(), [[0.8, 2 / 3]])
    _, wrong = gk.plot.residual_map(validation, ax=Figure().subplots()).collections[:2]
    assert_allclose(wrong.get_offsets(), [[1, 2]])
    with pytest.raises(InputError, match="no z-scores"):
        gk.plot.qq(validation)


def test_each_part_has_its_marks_and_its_coverage(ax):
    validation = validation_of(
        "composition",
        {"rmse": 1.0, "skill": 0.5, "coverage": 5 / 6, "rmse__a": 1.0, "rmse_b": 1.0},
        observed__a=[1.0, 5, 9],
        observed_b=[9.0, 5, 1],
        _a=[2.0, 5, 7],
        _a_lower=0.0,
        _a_upper=8.0,
        b=[8.0, 5, 3],
        b_lower=1.0,
        b_upper=9.0,
    )
    assert_allclose(validation.plot(ax=ax).collections[1].get_offsets(), [[8, 9], [5, 5], [3, 1]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a", "b"]
    bars = gk.plot.coverage(validation, ax=Figure().subplots()).patches
    assert_allclose([bar.get_width() for bar in bars], [2 / 3, 1])


def test_errors_of_directions_do_not_jump_at_north(ax):
    validation = validation_of(
        "directions",
        {"mae": 3.0, "skill": 0.5},
        interval=None,
        observed=[359.0, 2, 90],
        prediction=[1.0, 358, 93],
        residual=[-2.0, 4, -3],
    )
    assert_allclose(validation.plot(ax=ax).collections[0].get_offsets()[:, 1], [-2, 4, -3])
    with pytest.raises(InputError, match="no intervals"):
        gk.plot.coverage(validation)


def test_a_rose_of_strikes_points_both_ways(ax):
    figure = ax.figure
    kind_charts.draw_rose(pd.Series([179.0, 1, 0, 2, 90]).to_numpy(), 180, ax=ax)
    lengths = [petal.get_height() for petal in figure.axes[0].patches]
    assert lengths[::6] == [2, 1, 2, 1]
