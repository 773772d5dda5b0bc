import numpy as np
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrige.geo.coverage import Coverage


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_shares_and_centroids_are_those_of_exact_intersections(seed, on_the_lines):
    corners = np.random.default_rng(seed).uniform(-2, 9, (9, 2))
    tangle = shapely.Polygon(corners.round() if on_the_lines else corners)
    shape = shapely.make_valid(tangle, method="structure", keep_collapsed=False)
    shape = shape.difference(shapely.Point(4, 4).buffer(0.8))
    cells, shares, centres = Coverage(shape).within((slice(1, 7), slice(2, 8)))
    pieces = shapely.intersection(shapely.box(*cells.T, *(cells + 1).T), shape)
    np.testing.assert_allclose(shares, shapely.area(pieces), atol=1e-12)
    np.testing.assert_allclose(
        centres, shapely.get_coordinates(shapely.centroid(pieces)), atol=1e-6
    )
    np.testing.assert_allclose(shares.sum(), (shape & shapely.box(2, 1, 8, 7)).area, atol=1e-8)
