"""Time automatic fits, streamed maps of growing size, and the command's start.

python benchmarks/scale.py [fit] [stream] [start]
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import geokrige as gk
from common import BOUNDS, MODEL, SIDE, machine, peak_memory, survey, timed


def fit():
    gk.Kriging().fit(survey(2500), "z")  # compiles
    for size in 155, 2000, 100_000, 1_000_000:
        points = survey(size)
        model, seconds = timed(lambda points=points: gk.Kriging().fit(points, "z"))
        print(
            f"automatic fit of {size:>9,} points {seconds:>6.1f} s  {model.variogram}", flush=True
        )


def child(cells, path):
    points = survey(1_000_000)

    def work():
        model = gk.Kriging(variogram=MODEL, neighbors=32).fit(points, "z")
        maps = model.predict_grid(
            resolution=SIDE / float(cells) ** 0.5, bounds=BOUNDS, chunks="auto"
        )
        gk.write(maps, path, progress=False)

    print(f"1M points to {float(cells):>11,.0f} cells {timed(work)[1]:>6.1f} s", end="", flush=True)


def stream():
    for cells in "1e7", "1e8":
        with tempfile.TemporaryDirectory() as folder:
            memory = peak_memory(
                [sys.executable, __file__, "--child", cells, Path(folder, "map.tif")]
            )
        print(f"{memory:>6.2f} GB", flush=True)


def start():
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "env": os.environ | {"NUMBA_CACHE_DIR": folder},
            "check": True,
            "capture_output": True,
        }
        runs = {
            "first demo": ["demo", folder],
            "later demo": ["demo", folder],
            "--help": ["--help"],
        }
        for label, arguments in runs.items():
            command = [sys.executable, "-m", "geokrige", *arguments]
            print(f"{label:<12}{timed(lambda c=command: subprocess.run(c, **options))[1]:>6.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeokrigeWarning)
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
    else:
        print(machine())
        for name in sys.argv[1:] or ("fit", "stream", "start"):
            {"fit": fit, "stream": stream, "start": start}[name]()
