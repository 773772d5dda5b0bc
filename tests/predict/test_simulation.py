import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import geokrige as gk
from support import coordinates, field, points

SHAPE = {"partial_sill": 1, "range": 12}


@pytest.mark.parametrize(
    "variogram",
    [
        gk.Nugget(0.3) + gk.Exponential(**SHAPE, azimuth=70, ratio=0.4),
        *(
            family(**SHAPE)
            for family in (gk.Spherical, gk.Gaussian, gk.Circular, gk.Pentaspherical)
        ),
        gk.Matern(**SHAPE, smoothness=0.3),
        gk.Power(slope=0.5, exponent=0.4),
        gk.Linear(slope=0.5),
    ],
    ids=repr,
)
def test_unconditional_fields_have_the_variogram(variogram):
    z = gk.simulate(variogram, 16, bounds=(0, 0, 100, 100), resolution=1).simulation.values
    for lag in 1, 3, 8:
        east, north_east = z[:, :, lag:] - z[:, :, :-lag], z[:, :-lag, lag:] - z[:, lag:, :-lag]
        assert np.mean(east**2) / 2 == pytest.approx(
            variogram.semivariance(lag, azimuth=90), rel=0.08
        )
        assert np.mean(north_east**2) / 2 == pytest.approx(
            variogram.semivariance(lag * 2**0.5, azimuth=45), rel=0.08
        )


@pytest.mark.parametrize("options", [{}, {"neighbors": 24, "trend": 1}, {"error_variance": 0.3}])
def test_realizations_honour_the_samples_and_approach_kriging(options):
    data = field(60).assign(z=lambda d: np.exp(d.z / 2))
    data = points(coordinates(data) // 5 * 5 + 2.5, z=data.z).drop_duplicates("geometry")
    variogram = gk.Nugget(0.02) + gk.Exponential(partial_sill=0.2, scale=10)
    model = gk.Kriging(variogram=variogram, transform="log", **options).fit(data, "z")
    grid = {"resolution": 5, "bounds": (0, 0, 100, 100)}
    draws, kriged = model.simulate(400, seed=1, **grid).simulation, model.predict_grid(**grid)
    if "error_variance" not in options:
        at = draws.sel(x=xr.DataArray(data.geometry.x), y=xr.DataArray(data.geometry.y))
        assert_allclose(at, np.tile(data.z, (400, 1)), 1e-9)
    free = kriged.variance > 0
    errors = (
        (draws.mean("realization") - kriged.prediction) / kriged.std_error.where(free)
    ) * 400**0.5
    assert float((errors**2).mean()) == pytest.approx(1, abs=0.35)
    assert float((draws.var("realization") / kriged.variance.where(free)).mean()) == pytest.approx(
        1, abs=0.04
    )


def test_a_realization_depends_on_the_seed_and_its_number_alone(zinc_model, tmp_path):
    whole = zinc_model.simulate(3, seed=5, resolution=100)
    part = zinc_model.simulate(
        2, seed=5, resolution=100, bounds=(179_000, 330_000, 180_000, 332_000), chunks=7
    )
    assert_allclose(
        part.simulation, whole.simulation.sel(part.drop_vars("spatial_ref").coords), 1e-9
    )
    assert not np.allclose(
        whole.simulation, zinc_model.simulate(3, seed=6, resolution=100).simulation, 0.1
    )
    with xr.open_dataset(gk.write(part, tmp_path / "draws.nc")[0]) as stored:
        assert_allclose(stored.simulation, part.simulation, 1e-6)
    names = [path.name for path in gk.write(part, tmp_path / "z.tif", separate=True)]
    assert names == ["z_simulation_1.tif", "z_simulation_2.tif"]


def test_no_realization_explodes_far_from_the_origin():
    variogram = gk.Spherical(partial_sill=1, range=10)
    draws = gk.simulate(
        variogram, 1000, bounds=(5e5, 5e6, 5e5 + 20, 5e6 + 20), resolution=10
    ).simulation
    assert float(abs(draws).max()) < 5
    assert float(draws.var()) == pytest.approx(1, abs=0.08)
