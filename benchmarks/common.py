"""The benchmarks' seeded data, and the measuring of a child process."""

import os
import platform
import subprocess
import sys
import time
from contextlib import suppress

import geopandas as gpd
import numpy as np
import psutil

import geokrige as gk

SIDE = 100_000.0
BOUNDS = 0, 0, SIDE, SIDE
MODEL = gk.Nugget(0.1) + gk.Exponential(partial_sill=1, scale=5000)


def survey(size, clustered=False):
    """Points on a 100 km square, with values drawn from MODEL."""
    random = np.random.default_rng(0)
    xy = random.uniform(0, SIDE, (size, 2))
    if clustered:
        centres = random.uniform(0, SIDE, (50, 2))
        xy[size // 5 :] = centres[random.integers(50, size=size - size // 5)]
        xy[size // 5 :] += random.normal(0, 1000, (size - size // 5, 2))
    # Waves whose frequencies follow the exponential model's spectrum, a Cauchy law in the plane.
    frequencies = random.normal(size=(300, 2)) / abs(random.normal(size=(300, 1))) / 5000
    z = random.normal(0, 0.1**0.5, size)
    for frequency in frequencies:
        z += np.cos(xy @ frequency + random.uniform(0, 2 * np.pi)) * (2 / len(frequencies)) ** 0.5
    return gpd.GeoDataFrame({"z": z}, geometry=gpd.points_from_xy(*xy.T))


def timed(work, repeats=1):
    """The result of some work, and the median of the seconds that it took."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds))


def peak_memory(command, **options):
    """Run a command. Return the most memory, in GB, that it and its children held together."""
    peak = 0
    with psutil.Popen(command, **options) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak / 1e9


def machine():
    return f"{platform.platform()}, {os.cpu_count()} cores, Python {sys.version.split()[0]}"
