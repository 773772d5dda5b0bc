"""A nugget is added to an ill-conditioned system, and not to the honest map of a steep surface."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import geokrige as gk
from geokrige.engine.covariance import sites
from geokrige.methods.cokriging import CoKrigingPredictor
from geokrige.stats.kriging.problem import Problem
from geokrige.stats.kriging.stability import rebuild_system, stable_system
from geokrige.stats.kriging.trend import Trend
from support import coordinates, points

NOISE = 0.02
SURFACES = {
    "dome": lambda x, y: 8 * (1 - x**2 - y**2),
    "steep bowl": lambda x, y: 8 * (x**2 + y**2) ** 2,
    "crater": lambda x, y: np.cosh(3 * np.hypot(x, y)) + x,
}
SMOOTH = gk.Matern(partial_sill=20, range=4, smoothness=2.5)


def in_disc(size, seed, radius=1.0):
    random = np.random.default_rng(seed)
    angles = random.uniform(0, 2 * np.pi, size)
    radii = radius * np.sqrt(random.uniform(size=size))
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def survey_of(surface, noise=NOISE):
    xy = in_disc(150, seed=0)
    errors = np.random.default_rng(1).normal(0, noise, len(xy))
    return points(xy, z=SURFACES[surface](*xy.T) + errors)


def error_on(surface, model):
    targets = in_disc(200, seed=2, radius=0.8)
    errors = model.predict(targets).prediction - SURFACES[surface](*targets.T)
    return np.sqrt(np.mean(errors**2))


def stabilized(model):
    return " ".join(message for message in model.warnings if "stabilized" in message)


def problem_of(survey, variogram):
    xy = coordinates(survey)
    no_covariates = xy[:, :0]
    return Problem(
        variogram=variogram,
        sites=sites(xy),
        noise=np.zeros(len(xy)),
        trend=Trend(xy, no_covariates),
        encoded=no_covariates,
        values=survey[["z"]].to_numpy(),
        neighborhood=None,
    )


@pytest.mark.parametrize("neighbors", ["all", 30])
@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.slow
def test_a_surface_with_steep_edges_keeps_its_fitted_nugget(surface, neighbors):
    model = gk.Kriging(neighbors=neighbors).fit(survey_of(surface), "z")
    assert not stabilized(model)
    assert error_on(surface, model) < 3 * NOISE


@pytest.mark.parametrize(
    ("method", "is_confined"),
    [(gk.Kriging(), False), (gk.Kriging(), True), (gk.AutoKriging(), False)],
)
def test_zeros_around_a_slanting_pond_do_not_blur_its_bed(method, is_confined):
    to_pond = np.array([[200, 200], [-80, 80]])
    inside = in_disc(150, seed=0, radius=0.9)
    angles = np.linspace(0, 2 * np.pi, 50, endpoint=False)
    bank = np.column_stack([np.cos(angles), np.sin(angles)])
    soundings = SURFACES["dome"](*inside.T) + np.random.default_rng(1).normal(0, NOISE, 150)
    survey = points(np.vstack([inside, bank]) @ to_pond, z=np.append(soundings, np.zeros(50)))
    pond = shapely.Polygon(1.01 * bank @ to_pond)
    model = method.fit(survey, "z", within=pond if is_confined else None)

    targets = in_disc(200, seed=2, radius=0.8)
    found = model.predict(targets @ to_pond)
    assert not stabilized(model)
    # Within 1% of the pond's depth.
    assert np.sqrt(np.mean((found.prediction - SURFACES["dome"](*targets.T)) ** 2)) < 0.08
    assert found.std_error.mean() < 0.16


@pytest.mark.parametrize("neighbors", ["all", 40])
@pytest.mark.parametrize("noise", [0.02, 0.4])
@pytest.mark.parametrize("variogram", [SMOOTH, gk.Gaussian(partial_sill=20, range=2.5)], ids=repr)
def test_a_missing_nugget_is_made_up_to_about_the_noise(variogram, noise, neighbors):
    model = gk.Kriging(variogram=variogram, neighbors=neighbors).fit(survey_of("dome", noise), "z")
    assert "no nugget" in stabilized(model)
    assert noise**2 / 10 < model.variogram.nugget < 10 * noise**2  # the steps are tenfold
    assert error_on("dome", model) < noise


@pytest.mark.parametrize("neighbors", ["all", 60])
def test_exact_values_get_just_enough_nugget_for_the_arithmetic(neighbors):
    method = gk.Kriging(variogram=gk.Gaussian(partial_sill=20, range=5), neighbors=neighbors)
    model = method.fit(survey_of("dome", noise=0), "z")
    assert model.variogram.nugget == pytest.approx(20e-8)
    assert error_on("dome", model) < 0.01


def test_a_close_pair_that_disagrees_is_stabilized_on_a_steep_surface_too():
    survey = survey_of("dome", noise=0)
    xy = coordinates(survey)
    survey = points([*xy, xy[0] + 1e-3], z=[*survey.z, survey.z[0] + 1])
    model = gk.Kriging(variogram=SMOOTH).fit(survey, "z")
    assert stabilized(model)
    assert error_on("dome", model) < 0.1


def test_the_warning_owns_that_there_was_a_nugget():
    method = gk.Kriging(variogram=gk.Nugget(1e-6) + SMOOTH)
    warning = stabilized(method.fit(survey_of("dome", noise=0.4), "z"))
    assert "nugget of 1e-06 is too small" in warning
    assert "no nugget" not in warning
    assert "fitted nugget" not in warning


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_the_nugget_depends_on_neither_unit_nor_row_order(unit):
    survey = survey_of("steep bowl", noise=0.1)
    converted = survey.assign(z=unit * survey.z)[::-1]
    nugget = stable_system(problem_of(survey, SMOOTH)).problem.added_nugget
    other = stable_system(problem_of(converted, SMOOTH * unit**2)).problem.added_nugget
    assert nugget > 0
    assert other == pytest.approx(nugget * unit**2)


def test_a_saved_system_gets_the_nugget_that_it_had():
    problem = problem_of(survey_of("steep bowl"), gk.Nugget(NOISE**2) + SMOOTH)
    assert stable_system(problem).problem.added_nugget == 0
    for stated in 0.0, 0.5:
        assert rebuild_system(problem, stated).problem.variogram.nugget == NOISE**2 + stated
    # What files that state none were made with.
    assert rebuild_system(problem, None).problem.added_nugget == pytest.approx(6, rel=1e-3)


def test_saved_cokriging_keeps_its_nugget(tmp_path, monkeypatch):
    survey = survey_of("steep bowl")
    secondary = survey_of("crater").rename(columns={"z": "w"})
    model = gk.CoKriging(secondary={"w": secondary}, variogram="gaussian").fit(survey, "z")
    targets = in_disc(20, seed=2)
    loaded = gk.load(model.save(tmp_path / "stated.gkm"))
    assert_allclose(loaded.predict(targets).prediction, model.predict(targets).prediction, 1e-12)

    settled = CoKrigingPredictor.to_record
    monkeypatch.setattr(
        CoKrigingPredictor, "to_record", lambda self: settled(self) | {"added_nugget": None}
    )
    unstated = gk.load(model.save(tmp_path / "unstated.gkm"))
    assert unstated.variogram.nugget > 100 * model.variogram.nugget
