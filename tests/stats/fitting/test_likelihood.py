from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import geokrige as gk
from geokrige.engine import vecchia
from geokrige.stats.fitting import candidates, layout
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.fitting.layout import Layout, LikelihoodTerms
from geokrige.stats.fitting.likelihood import FittingData, Likelihood, scales_of
from geokrige.stats.fitting.optimizer import Objective
from geokrige.stats.fitting.prior import weak_prior
from geokrige.stats.variogram.free_parameters import VariogramTemplate
from geokrige.stats.variogram.variogram_model import pack_variogram
from support import coordinates, field

LAGS = [1, 5, 15]


def survey_of(size, noise=0.0, **options):
    data = field(size, **options)
    xy = coordinates(data)
    design = np.column_stack([np.ones(size), xy[:, 0]])
    return FittingData(xy, design, data.z.to_numpy() + 50, np.full(size, noise))


def families(variogram):
    return [(s.family, s.ratio < 1) for s in variogram.structures]


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("sparse", [True, False])
def test_a_batch_gives_the_textbook_deviances(restricted, sparse):
    xy, design, values, noise, _ = survey = survey_of(37, noise=0.05)
    models = [
        gk.Nugget(k / 10) + gk.Matern(partial_sill=k, range=20 * k, smoothness=0.7 * k)
        for k in (1, 2, 3)
    ]
    expected = []
    for model in models:
        matrix = model.covariance(cdist(xy, xy)) + np.diag(noise)
        normal = design.T @ np.linalg.solve(matrix, design)
        left = values - design @ np.linalg.solve(normal, design.T @ np.linalg.solve(matrix, values))
        logs = np.linalg.slogdet(matrix)[1] + restricted * np.linalg.slogdet(normal)[1]
        expected.append(logs + left @ np.linalg.solve(matrix, left))
    rows = np.arange(37)
    terms = LikelihoodTerms(rows, vecchia.conditioning_sets(xy, rows, 36) if sparse else None)
    likelihood = Likelihood(survey, terms, 1.0, is_restricted=restricted)
    assert_allclose(
        likelihood([pack_variogram(model, 1) for model in models]).deviance, expected, 1e-9
    )


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_gradient_is_that_of_central_differences(noise):
    survey = survey_of(250, noise)
    places = Layout(survey.coords)
    scales = scales_of(survey, places)
    template = VariogramTemplate(("matern", "exponential"), scales, True, {"smoothness": [1, None]})
    likelihood = Likelihood(survey, places.rough, scales.variance, is_restricted=True)
    objective = Objective(likelihood, template, partial(weak_prior, template, noise, None))
    theta = next(template.starts())
    expected = [
        (
            objective.at(theta + step).penalized_deviance
            - objective.at(theta - step).penalized_deviance
        )
        / 2e-4
        for step in 1e-4 * np.eye(len(theta))
    ]
    # Forward differences are off by half their step times the curvature, which is about 250.
    assert_allclose(objective.derivatives(objective.at(theta)).gradient, expected, atol=5e-3)


def test_rough_terms_keep_the_nearest_predecessors():
    xy = survey_of(520).coords
    places = Layout(xy, screening=300, final=400)
    assert (places.rough.size, places.full.size, places.final.size) == (300, 300, 400)

    def distances(terms):
        named = np.where(terms.table < 0, -1, terms.rows[terms.table])
        gaps = np.linalg.norm(xy[named[:, :-1]] - xy[named[:, -1:]], axis=2)
        return np.sort(np.where(named[:, :-1] < 0, np.inf, gaps))[np.argsort(named[:, -1])]

    assert_allclose(distances(places.rough), distances(places.full)[:, :10])


@pytest.mark.parametrize("options", [{}, {"ratio": 0.4, "azimuth": 30}, {"nugget": 1.0}])
def test_the_rough_likelihood_leads_to_the_same_choice(options, monkeypatch):
    survey = survey_of(230, **options)
    quick = candidates.choose(survey, FitSettings()).variogram
    monkeypatch.setattr(layout, "ROUGH_ABOVE", 500)
    thorough = candidates.choose(survey, FitSettings()).variogram
    assert families(quick) == families(thorough)
    assert_allclose(quick.semivariance(LAGS), thorough.semivariance(LAGS), 1e-3)


def test_neither_threads_nor_a_shared_layout_change_the_choice():
    survey = survey_of(700)
    try:
        gk.set_threads(1)
        alone = candidates.choose(survey, FitSettings(), Layout(survey.coords[::-1]))
        gk.set_threads(3)
        shared = candidates.choose(survey, FitSettings(), Layout(survey.coords))
    finally:
        gk.set_threads(None)
    assert alone.candidates.equals(shared.candidates)


@pytest.mark.parametrize(("rough", "tolerance"), [(False, 0.02), (True, 0.15)])
def test_a_refit_reaches_the_fit_from_afar(rough, tolerance):
    survey = survey_of(550, ratio=0.4, azimuth=30)
    settings, places = FitSettings("exponential", anisotropy=True), Layout(survey.coords)
    start = candidates.choose(survey, settings, places)
    other = survey._replace(values=1e3 * np.exp(survey.values / 2 - 25), design=np.ones((550, 1)))
    warm = candidates.refit(other, settings, start, places, is_rough=rough).variogram
    cold = candidates.choose(other, settings, places).variogram
    assert_allclose(warm.semivariance(LAGS), cold.semivariance(LAGS), tolerance)
