"""Classes: probabilities that add up, and that do not depend on the names."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige as gk

SQUARE = shapely.box(0, 0, 1000, 1000)
PROBES = np.random.default_rng(1).uniform(0, 1000, (400, 2))


def true_classes(xy):
    x, y = xy.T
    is_peat = np.hypot(x - 300, y - 650) < 200
    return np.select([is_peat, x + 100 * np.sin(y / 150) > 550], ["peat", "till"], "fine sand")


def survey_of(seed):
    xy = np.random.default_rng(seed).uniform(0, 1000, (120, 2))
    return gpd.GeoDataFrame({"soil": true_classes(xy)}, geometry=shapely.points(xy), crs=32631)


@pytest.fixture(scope="module")
def pits():
    return survey_of(0)


@pytest.fixture(scope="module")
def model(pits):
    return gk.ClassKriging().fit(pits, "soil")


def test_the_likeliest_class_is_mostly_right_and_the_probabilities_add_up(model):
    table = model.predict(PROBES)
    chances = table.filter(like="probability_")
    assert list(chances) == ["probability_fine sand", "probability_peat", "probability_till"]
    assert chances.sum(axis=1).to_numpy() == pytest.approx(1)
    assert (chances > 0).all(axis=None)
    assert list("probability_" + table.prediction) == list(chances.idxmax(axis=1))
    assert list(table.confidence) == list(chances.max(axis=1))
    accuracy = (table.prediction == true_classes(PROBES)).mean()
    assert accuracy > 0.88
    assert table.confidence.mean() == pytest.approx(accuracy, abs=0.06)


def test_a_grid_has_codes_with_their_legend(model):
    maps = model.predict_grid(resolution=50)
    attributes = maps["prediction"].attrs
    assert attributes["flag_meanings"] == "fine_sand peat till"
    assert list(attributes["flag_values"]) == list(np.unique(maps["prediction"])) == [1, 2, 3]
    assert maps["prediction"].sel(x=300, y=650, method="nearest") == 2


def test_new_names_and_another_order_change_nothing(pits, model):
    codes = {"till": 10, "peat": 40, "fine sand": 20}
    renamed = pd.Categorical(pits.soil.map(codes), categories=[40, 99, 10, 20])
    other = gk.ClassKriging().fit(pits.assign(soil=renamed).iloc[::-1], "soil")
    table = other.predict(PROBES)
    expected = model.predict(PROBES)
    assert list(table.prediction) == list(expected.prediction.map(codes))
    for name, code in codes.items():
        chances = table[f"probability_{code}"].to_numpy()
        assert chances == pytest.approx(expected[f"probability_{name}"], abs=1e-9)
    assert not table["probability_99"].any()
    assert set(np.unique(other.predict_grid(resolution=50)["prediction"])) == {10, 20, 40}


@pytest.mark.slow
def test_the_area_of_a_class_is_unbiased_and_its_interval_mostly_holds():
    models = [gk.ClassKriging().fit(survey_of(seed), "soil") for seed in range(5)]
    table = pd.concat([model.zonal_stats([SQUARE]) for model in models])
    over_truth = table.filter(like="area_peat") / (np.pi * 200**2)
    assert over_truth.area_peat.mean() == pytest.approx(1, abs=0.1)
    assert ((over_truth.area_peat_lower < 1) & (over_truth.area_peat_upper > 1)).sum() >= 4
    assert (over_truth.area_peat_upper - over_truth.area_peat_lower).max() < 0.8


def test_areas_add_up(model):
    row = model.zonal_stats([SQUARE]).iloc[0]
    assert row[["area_fine sand", "area_peat", "area_till"]].sum() == pytest.approx(1e6)
    in_polygon = model.predict([SQUARE]).iloc[0]
    assert in_polygon["probability_peat"] == pytest.approx(row["share_peat"])


def test_a_class_that_is_seen_once_keeps_its_place_and_little_else(pits):
    survey = pits.copy()
    survey.loc[7, "soil"] = "rock"
    model = gk.ClassKriging().fit(survey, "soil")
    assert model.predict(survey.loc[[7]]).prediction.item() == "rock"
    assert 0 < model.predict(PROBES).probability_rock.mean() < 3 / len(survey)
    in_folds = model.cross_validate(folds=3).points
    assert in_folds.loc[7, "probability_rock"] == 0


def test_a_survey_of_one_class_is_that_class_everywhere(pits):
    model = gk.ClassKriging().fit(pits.assign(soil="clay"), "soil")
    assert [warning.code for warning in model.warnings] == ["constant-values"]
    assert model.predict(PROBES).probability_clay.eq(1).all()
    assert model.cross_validate().scores["accuracy"] == 1
    assert model.zonal_stats([SQUARE])["share_clay_lower"].item() == pytest.approx(1)


def test_validation_gives_the_brier_score_and_a_confusion_table(pits, model):
    validation = model.cross_validate()
    chances = validation.points.filter(like="probability_").to_numpy()
    brier = ((chances - pd.get_dummies(pits.soil).to_numpy()) ** 2).sum(axis=1).mean()
    assert validation.scores["brier"] == pytest.approx(brier)
    confusion = validation.confusion
    assert confusion.sum(axis=1).to_dict() == pits.soil.value_counts().to_dict()
    assert np.trace(confusion) / len(pits) == pytest.approx(validation.scores["accuracy"])


def test_a_class_that_only_the_validation_has_is_a_miss(model):
    others = gpd.GeoDataFrame(
        {"soil": ["peat", "chalk"]}, geometry=shapely.points([[300, 650], [900, 500]]), crs=32631
    )
    validation = model.validate(others)
    assert list(validation.points.prediction) == ["peat", "till"]
    assert validation.points.brier.to_numpy() == pytest.approx([0, 2], abs=0.1)
    assert validation.confusion.loc["chalk", "till"] == 1


def test_the_samples_names_are_no_classes(pits):
    with pytest.raises(gk.GeokrigeError, match="seems to name the samples"):
        gk.interpolate(pits.iloc[:30].assign(pit=[f"P{i}" for i in range(30)]), "pit")


def test_what_classes_cannot_do_is_refused_by_name(model):
    with pytest.raises(gk.GeokrigeError, match=r"classes.*threshold"):
        model.predict_grid(thresholds=[1])
    with pytest.raises(gk.GeokrigeError, match="classes cannot simulate"):
        model.simulate()
    with pytest.raises(gk.GeokrigeError, match="per_area"):
        model.zonal_stats([SQUARE], per_area=1)


def test_random_classes_at_repeated_places_have_no_skill_under_any_name(pits):
    repeated = pits.iloc[np.arange(50).repeat(4)]
    is_first = np.random.default_rng(3).random(len(repeated)) < 0.5
    first, second = (
        gk.ClassKriging().fit(repeated.assign(soil=np.where(is_first, name, "m")), "soil")
        for name in "az"
    )
    scores = first.cross_validate().scores
    assert abs(scores["skill"]) < 0.15
    pd.testing.assert_series_equal(second.cross_validate().scores, scores)
