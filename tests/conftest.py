import matplotlib
import pytest
import support
from hypothesis import settings

import geokrige as gk

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def meuse():
    return gk.datasets.meuse()


@pytest.fixture
def survey():
    return support.reference("points")


@pytest.fixture
def targets():
    return support.reference("targets")


@pytest.fixture(scope="session")
def zinc_model():
    method = gk.Kriging(variogram=support.SPHERICAL, transform="log")
    return method.fit(gk.datasets.meuse(), "zinc")


@pytest.fixture(scope="session")
def zinc_maps(zinc_model):
    area = gk.datasets.meuse_path("area")
    return zinc_model.predict_grid(resolution=40, mask=area, thresholds=[500])
