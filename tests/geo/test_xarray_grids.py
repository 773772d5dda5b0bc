import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("before", "after"), [("", ""), ("import rioxarray", ""), ("", "import rioxarray")]
)
@pytest.mark.slow
def test_maps_have_rio_whether_or_not_rioxarray_is_imported(before, after):
    script = f"""{before}
import geokrige as gk
maps = gk.InverseDistance().fit(gk.datasets.meuse(), "zinc").predict_grid(resolution=200)
{after}
print(maps["prediction"].rio.crs.to_epsg(), maps.rio.resolution())"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "28992 (200.0, -200.0)\n"
    assert "accessor" not in result.stderr
