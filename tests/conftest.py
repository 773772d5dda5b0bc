import os

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot

import geokrige as gk
import support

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


@pytest.fixture(autouse=True)
def _restore():
    yield
    gk.set_threads(None)
    pyplot.close("all")


@pytest.fixture
def client():
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as active,
    ):
        yield active


def pytest_configure():
    """Workers inherit this. Their idle BLAS threads would spin on each other's cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
