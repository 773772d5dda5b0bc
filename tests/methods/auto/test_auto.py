import json
import pickle

import numpy as np
import pytest
import shapely
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import geokrige as gk
import support
from geokrige.cli import main
from geokrige.errors import InputError
from geokrige.warning_records import recording


def split(points, size):
    return points.iloc[:size], points.iloc[size:]


def fit(points, value="z", **options):
    return gk.AutoKriging(**options).fit(points, value)


@pytest.fixture(scope="module")
def zinc():
    return fit(gk.datasets.meuse(), "zinc")


@pytest.fixture(scope="module")
def rain():
    points = support.field(700, scale=20, seed=2)
    return split(points.assign(z=10 * np.maximum(points["z"] - points["z"].median(), 0)), 200)


def test_all_layers_are_of_one_distribution(zinc):
    place = [(179500, 331000)]
    levels = (np.arange(50) + 0.5) / 100
    rows = [zinc.predict(place, interval=1 - 2 * level).iloc[0] for level in levels]
    quantiles = np.array([r["lower"] for r in rows] + [r["upper"] for r in rows[::-1]])
    assert (np.diff(quantiles) > 0).all()
    assert quantiles[49] < rows[0]["median"] < quantiles[50]
    assert quantiles.mean() == pytest.approx(rows[0]["prediction"], rel=0.01)
    assert quantiles.std() == pytest.approx(rows[0]["std_error"], rel=0.1)  # the outer 1% is cut
    chances = zinc.predict(place, thresholds=quantiles[:50]).filter(like="exceedance").iloc[0]
    np.testing.assert_allclose(chances, 1 - levels, atol=1e-9)


def test_it_is_exact_at_samples_and_continuous_between_them(zinc, meuse):
    found = zinc.predict(meuse, thresholds=[1022])
    np.testing.assert_array_equal(found["prediction"], meuse["zinc"])
    np.testing.assert_array_equal(found["exceedance_1022"], meuse["zinc"] > 1022)
    assert not found["variance"].any()
    line = np.linspace((178800, 330000), (181000, 333300), 20_000)
    layers = zinc.predict(line)[["prediction", "std_error", "lower", "upper"]].to_numpy()
    assert (abs(np.diff(layers, axis=0)) < 0.004 * layers.max(axis=0)).all()


def test_points_grids_tiles_threads_and_pickles_agree(zinc):
    maps = zinc.predict_grid(resolution=40, thresholds=[500])
    gk.set_threads(1)
    lazy = pickle.loads(pickle.dumps(zinc)).predict_grid(resolution=40, thresholds=[500], chunks=37)
    x, y = np.meshgrid(maps.x, maps.y)
    points = zinc.predict(np.column_stack([x.ravel(), y.ravel()]), thresholds=[500])
    for name, layer in maps.items():
        np.testing.assert_allclose(lazy[name], layer, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(
            points[name], layer.values.ravel(), atol=1e-5 * layer.max().item()
        )
    assert maps["lower"].min() >= 0
    assert json.loads(maps.attrs["geokrige"])["parameters"]["limits"] == [0, None]


def test_units_and_row_order_do_not_matter(zinc, meuse):
    other = meuse.sample(frac=1, random_state=0).assign(zinc=lambda t: t["zinc"] / 1000)
    places = [(179500, 331000), (180500, 332200), (178700, 330200)]
    found, expected = (
        m.predict(places)[["prediction", "upper"]] for m in (fit(other, "zinc"), zinc)
    )
    np.testing.assert_allclose(found * 1000, expected, rtol=2e-3)  # the optimizers' tolerance


def test_realizations_and_areas_follow_the_layers(zinc):
    box = 179400, 330800, 179800, 331200
    maps = zinc.predict_grid(resolution=40, bounds=box, thresholds=[300])
    drawn = zinc.simulate(300, resolution=40, bounds=box)["simulation"]
    assert drawn.mean() == pytest.approx(maps["prediction"].mean().item(), rel=0.03)
    assert (drawn > 300).mean() == pytest.approx(maps["exceedance_300"].mean().item(), abs=0.03)
    assert ((drawn >= maps["lower"]) & (drawn <= maps["upper"])).mean() == pytest.approx(
        0.95, abs=0.015
    )
    area = zinc.predict(shapely.box(*box)).iloc[0]
    assert area["prediction"] == pytest.approx(maps["prediction"].mean().item(), rel=0.01)
    assert area["std_error"] == pytest.approx(drawn.mean(["x", "y"]).std().item(), rel=0.25)
    block = zinc.predict([(179600, 331000)], block=100).iloc[0]
    point = zinc.predict([(179600, 331000)]).iloc[0]
    assert point["lower"] < block["lower"] < block["prediction"] < block["upper"] < point["upper"]


def test_a_pile_at_a_limit_keeps_its_probability(rain):
    train, test = rain
    found = fit(train).predict(test, thresholds=[0])
    wet = (test["z"] > 0).to_numpy()
    assert found["prediction"].min() >= found["lower"].min() == 0
    assert found["exceedance_0"].mean() == pytest.approx((train["z"] > 0).mean(), abs=0.03)
    assert np.mean((found["exceedance_0"] - wet) ** 2) < 0.6 * wet.var()
    np.testing.assert_array_equal(found["median"] == 0, found["exceedance_0"] <= 0.5)


def test_no_layer_passes_either_limit():
    points = support.field(150, scale=20)
    model = fit(points.assign(cover=np.clip(70 + 45 * points["z"], 0, 100)), "cover")
    maps = model.predict_grid(resolution=3, thresholds=[100]).drop_vars(["variance", "std_error"])
    assert model.parameters["limits"] == [0, 100]
    assert (maps.to_array().min(), maps.to_array().max()) == (0, 100)
    assert not maps["exceedance_100"].any()
    drawn = model.simulate(2, resolution=3)["simulation"]
    assert 0 <= drawn.min() < drawn.max() == 100


def test_given_limits_are_checked(meuse):
    with pytest.raises(InputError, match=r"passed by 1 value.*row 53"):
        fit(meuse, "zinc", limits=(0, 1800))
    for limits in (5, 5), (1,), "none", ("a", None):
        with pytest.raises(InputError, match="imit"):
            gk.AutoKriging(limits=limits)
    assert fit(meuse, "zinc", limits=(100, 1900)).predict_grid(resolution=80)["upper"].max() <= 1900


def test_intervals_follow_calm_and_rough_ground():
    coverages = []
    for seed in range(4):  # one survey's coverage in a half is off by 0.03 by chance
        points = support.field(900, seed=seed)
        rough = points.geometry.x > 50
        train, test = split(points.assign(z=points["z"] * np.where(rough, 4, 1)), 400)
        found = fit(train).predict(test, interval=0.9)
        coverages.append(
            test["z"].between(found["lower"], found["upper"]).groupby(rough[400:]).mean()
        )
    np.testing.assert_allclose(np.mean(coverages, axis=0), 0.9, atol=0.05)


def test_non_detects_under_two_limits_are_modelled():
    points = support.field(900, scale=15, seed=3)
    truth = np.exp(points["z"])
    limits = np.where(np.arange(900) % 2, *truth.quantile([0.45, 0.75]))
    train, test = split(points.assign(z=np.maximum(truth, limits), z_censored=truth < limits), 300)
    for method in gk.AutoKriging(), gk.Kriging(transform="log", censored="z_censored"):
        model = method.fit(train, "z")
        found = model.predict(test)
        assert 0.91 <= truth[300:].between(found["lower"], found["upper"]).mean() <= 0.98
        assert np.log(found["median"] / truth[300:]).mean() == pytest.approx(0, abs=0.12)
        for check in model.validate(test), model.cross_validate(), model.cross_validate(folds=3):
            assert check.scores["coverage"] > 0.92
            assert check.scores["msdr"] == pytest.approx(1, abs=0.25)
            below = check.points.query("censored and prediction < observed")
            assert len(below) > 50
            assert not below["residual"].any()


def test_covariates_as_people_bring_them():
    points, random = support.field(500, seed=4), np.random.default_rng(0)
    columns = {f"noise{i}": random.normal(size=500) for i in range(12)}
    columns |= {"wave": random.uniform(0, 1, 500), "same": np.ones(500)}
    columns |= {"twin": 2 * columns["wave"], "soil": random.choice(["a", "b"], 500).astype(object)}
    columns["soil"][[0, -1]] = "once", "never"
    effect = 3 * np.sin(2 * np.pi * columns["wave"]) + 2 * (columns["soil"] == "a")
    train, test = split(points.assign(z=points["z"] + effect, **columns), 200)
    model = fit(train, covariates={c: gk.Covariate(c, categorical=c == "soil") for c in columns})
    with recording() as said:
        found = model.predict(test)
    assert len(said) == 1
    assert 'At 1 location "soil" has a class with no samples' in said[0]
    assert found.notna().all().all()
    assert found["std_error"].iloc[-1] > found["std_error"].median()
    best = gk.Kriging().fit(points.iloc[:200], "z").validate(points.iloc[200:]).scores["rmse"]
    assert np.sqrt(np.mean((found["prediction"] - test["z"]) ** 2)) < 1.15 * best
    assert "curved" in model.summary()


@pytest.mark.parametrize("method", [gk.Kriging(), gk.AutoKriging(outliers="drop")], ids=repr)
def test_a_slip_is_set_aside_but_a_hot_spot_stays(method):
    points = support.field(150, scale=25, nugget=0, correlation=lambda h: np.exp(-(h**2)))
    points["z"] += 12
    slipped = points.assign(z=points["z"] * np.where(points.index == 7, 10, 1))
    model = method.fit(slipped, "z")
    assert "1 outlier (row 7" in model.warnings[0]
    found = model.predict_grid(resolution=2, mask="hull")["prediction"]
    assert points["z"].min() - 1 < found.min() < found.max() < points["z"].max() + 1
    peak = points.assign(z=points["z"] + 100 * np.exp(-points.distance(points.geometry[7]) / 3))
    model = method.fit(peak, "z")
    assert not any("outlier" in message for message in model.warnings)
    assert model.predict(peak.iloc[[7]])["prediction"].item() == pytest.approx(peak["z"][7])


def test_its_own_scores_are_not_flattered():
    """On white noise nothing can be learned, so no score may beat that of the true distribution."""
    ratios = []
    for seed in range(6):
        points = support.field(80, scale=1e-3, nugget=0, seed=seed)
        z = points["z"].to_numpy()
        ideal = abs(z[:, None] - z).mean() / 2 * 80 / 79
        ratios.append(fit(points).cross_validate().scores["crps"] / ideal)
    assert 0.995 < np.mean(ratios) < 1.06


def test_with_neighbourhoods_it_predicts_as_well_as_kriging():
    random = np.random.default_rng(0)
    xy = random.uniform(0, 100, (2900, 2))
    z = np.sin(xy[:, 0] / 6) + np.cos(xy[:, 1] / 9) + random.normal(0, 0.2, 2900)
    train, test = split(support.points(xy, z=z), 2100)
    model = fit(train)
    for scores in model.validate(test).scores, model.cross_validate().scores:
        assert scores["rmse"] < 0.225
        assert scores["coverage"] == pytest.approx(0.95, abs=0.02)


AWKWARD = {
    "two values": lambda z: (z > 0) * 1.0,
    "one sample differs": lambda z: (z == z.max()) * 7.0,
    "counts": lambda z: np.floor(np.exp(z)),
    "six orders of magnitude": lambda z: np.exp(4 * z),
    "tiny": lambda z: 1e-12 * np.exp(z),
    "far from zero": lambda z: 1e7 + z,
    "negative and skewed": lambda z: -np.exp(z),
}


@settings(max_examples=25)
@given(st.sampled_from(sorted(AWKWARD)), st.sampled_from([5, 9, 25, 70]), st.booleans())
@pytest.mark.slow
def test_awkward_surveys_give_a_sane_map(kind, size, on_a_line):
    points = support.field(size, scale=20, seed=size)
    xy, z = support.coordinates(points) * [1, not on_a_line], AWKWARD[kind](points["z"].to_numpy())
    model = fit(support.points(xy, z=z))
    found = model.predict(np.random.default_rng(0).uniform(0, 100, (50, 2)))
    assert np.isfinite(found.drop(columns="geometry")).all().all()
    assert (found["lower"] <= found["upper"]).all()
    assert found["prediction"].between(z.min() - np.ptp(z), z.max() + np.ptp(z)).all()
    assert np.isfinite(model.cross_validate().scores["rmse"])


def test_the_command_and_a_job_flag_non_detects(tmp_path):
    points = support.field(80, scale=20)
    cells = ["<1" if z < 0 else f"{np.exp(z):.3f}" for z in points["z"]]
    table = points.get_coordinates().assign(As=cells)
    table.to_csv(survey := tmp_path / "wells.csv", index=False)
    options = ["--method", "auto", "--limits", "0", "none", "--resolution", "10", "--json"]
    result = CliRunner().invoke(
        main, ["map", str(survey), "--value", "As", "-o", str(tmp_path / "a.tif"), *options]
    )
    made = json.loads(result.stdout)
    expected = fit(gk.read_points(survey, below_detection="flag"), "As", limits=(0, None))
    assert made["cross_validation"]["crps"] == pytest.approx(
        expected.cross_validate().scores["crps"]
    )
    job = 'points = "wells.csv"\nvalues = ["As"]\noutput = "out"\n[method]\nname = "auto"\n'
    (tmp_path / "job.toml").write_text(job + "limits = [0, inf]\n[grid]\nresolution = 10")
    assert gk.run_batch(tmp_path / "job.toml")["rmse"].item() == pytest.approx(
        made["cross_validation"]["rmse"]
    )


def test_compare_gives_other_methods_half_the_limit():
    points = support.field(80, scale=20)
    flagged = points.assign(z=np.exp(points["z"].clip(lower=0)), z_censored=points["z"] < 0)
    with recording() as said:
        table = gk.compare({"auto": gk.AutoKriging(), "idw": gk.InverseDistance()}, flagged, "z")
    assert not said
    halved = flagged.assign(z=flagged["z"] / (1 + flagged.pop("z_censored")))
    held = gk.InverseDistance().fit(halved, "z").cross_validate().points["prediction"]
    errors = np.where(points["z"] < 0, np.maximum(held - 1, 0), held - halved["z"])
    assert table.loc["idw", "rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_non_detects_that_were_halved_unasked_are_modelled(meuse, tmp_path):
    text = [f"{z}" if z > 1 else "<1" if i % 2 else "<2" for i, z in enumerate(meuse.cadmium)]
    meuse.get_coordinates().assign(Cd=text)[::2].to_csv(path := tmp_path / "a.csv", index=False)
    meuse.get_coordinates().assign(Cd=text)[1::4].to_csv(tmp_path / "b.csv", index=False)

    def read(source=path, **options):
        return gk.read_points(source, **options)[:2:-1]

    unasked, flagged = fit(points := read(), "Cd"), fit(read(below_detection="flag"), "Cd")
    assert unasked.points.equals(flagged.points)
    assert unasked.parameters["limits"] == [0, None]
    assert not any("half the limit" in message for message in unasked.warnings)
    assert points.equals(read())
    assert points.attrs == read().attrs
    scores = unasked.validate(read(tmp_path / "b.csv")).scores
    assert scores.equals(flagged.validate(read(tmp_path / "b.csv", below_detection="flag")).scores)
    assert list(fit(read(below_detection="half"), "Cd").points) == ["Cd", "geometry"]


@pytest.mark.parametrize(
    "change",
    [
        lambda points: points.assign(z=points.z / 5),
        lambda points: points[points.index % 2 == 1],
        lambda points: points[points.index % 2 == 1].reset_index(drop=True),
    ],
)
def test_no_measurement_is_taken_for_a_halved_non_detect(meuse, change):
    table = meuse.get_coordinates()[:40].assign(z=["<2", "1", "5", "7", "9", "5", "3", "1"] * 5)
    points = gk.read_points(table)
    assert list(fit(points).points.z_censored) == list(table.z == "<2")
    model = fit(changed := change(points))
    assert list(model.points.z) == list(changed.z)
    assert any("were replaced" in message for message in model.warnings)


def test_a_slope_does_not_go_on_far_beyond_the_samples(tmp_path):
    random = np.random.default_rng(0)
    xy = random.uniform(0, 1000, (70, 2))
    values = np.exp(xy[:, 0] / 500 + random.normal(0, 0.3, 70))
    model = gk.AutoKriging().fit(support.points(xy, z=values), "z")
    assert "slope" in model.summary()
    places = [(5000, 500), (50_000, 500), (-50_000, 500)]
    far = model.predict(places)
    assert far["prediction"].between(values.min() / 2, values.max()).all()
    assert (far["upper"] - far["lower"] > values.std()).all()
    assert gk.load(model.save(tmp_path / "z.gkm")).predict(places).equals(far)
