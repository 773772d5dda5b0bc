"""What docs/reference/translating.md says of PyKrige and GSTools."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geokrige as gk
from support import points

RANDOM = np.random.default_rng(0)
XY, Z = RANDOM.uniform(0, 1000, (60, 2)), RANDOM.normal(size=60)
TARGETS = np.vstack([XY[:5], RANDOM.uniform(0, 1000, (30, 2))])  # the first five are samples
PLAIN, NUGGET = gk.Exponential(partial_sill=1, range=450), gk.Nugget(0.2)
ONLY_VARIANCE = np.array([[0], [0.2]])


def ours(variogram, **options):
    got = gk.Kriging(variogram=variogram, **options).fit(points(XY, z=Z), "z").predict(TARGETS)
    return got[["prediction", "variance"]].to_numpy().T


def pykrige(nearest=None, **options):
    kind = pytest.importorskip("pykrige").OrdinaryKriging
    model = kind(*XY.T, Z, "exponential", [1.2, 450, 0.2], **options)
    return np.array(model.execute("points", *TARGETS.T, backend="loop", n_closest_points=nearest))


def gstools(nugget, **options):
    tools = pytest.importorskip("gstools")
    model = tools.Exponential(dim=2, var=1, len_scale=150, nugget=nugget)
    return np.array(tools.krige.Ordinary(model, XY.T, Z, **options)(TARGETS.T))


def same(first, second):
    assert_allclose(first, second, atol=1e-9)


def test_pykrige_searches_in_the_ellipse():
    variogram = NUGGET + gk.Exponential(partial_sill=1, range=450, azimuth=30, ratio=0.4)
    theirs = pykrige(12, anisotropy_angle=60, anisotropy_scaling=2.5)
    same(ours(variogram, neighbors=gk.Neighborhood(max_points=12, follow_anisotropy=True)), theirs)
    assert abs(ours(variogram, neighbors=12) - theirs).max() > 0.01
    same(ours(NUGGET + PLAIN, neighbors=12), pykrige(12))


def test_pykriges_measurement_error():
    same(ours(NUGGET + PLAIN), pykrige())
    same(ours(PLAIN, error_variance=0.2) + ONLY_VARIANCE, pykrige(exact_values=False))


def test_gstools_measurement_error():
    same(ours(NUGGET + PLAIN), gstools(0.2, exact=True))
    same(ours(PLAIN, error_variance=0.2) + ONLY_VARIANCE, gstools(0.2))
    same(ours(PLAIN, error_variance=0.1), gstools(0, cond_err=0.1))
    both, theirs = ours(NUGGET + PLAIN, error_variance=0.1), gstools(0.2, cond_err=0.3)
    same(both[:, 5:], theirs[:, 5:])
    assert (theirs[1, :5] > both[1, :5] + 0.1).all()
