"""Files of model format 1 must open, and predict the same, in every release."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geokrige as gk

HERE = Path(__file__).parent / "models"
EXPECTED = pd.read_csv(HERE / "expected.csv", index_col=["model", "place"])


@pytest.mark.parametrize("name", EXPECTED.index.unique("model"))
def test_format_1(name):
    expected = EXPECTED.loc[name].dropna(axis=1)
    found = gk.load(HERE / f"{name}.gkm").predict([(179500, 331000), (180500, 332000)])
    assert_allclose(found[expected.columns], expected, rtol=1e-7)
