"""Time geokrige beside PyKrige and gstat on the same data, and check that the answers agree.

    python benchmarks/speed.py [CASE ...]

Each program runs in a process of its own, one at a time. A peer that is not installed is skipped.
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

import geokrige as gk
from common import BOUNDS, MODEL, SIDE, machine, peak_memory, survey, timed

TOLERANCE = 1e-8


class Case(NamedTuple):
    work: str
    points: int
    neighbors: int  # 0 for all
    side: int
    peers: tuple[str, ...]


CASES = {
    "10k": Case("map", 10_000, 32, 1000, ("pykrige", "gstat")),
    "100k": Case("map", 100_000, 32, 1000, ("gstat",)),
    "all": Case("map", 1000, 0, 200, ("pykrige", "gstat")),
    "variogram": Case("variogram", 20_000, 0, 0, ("gstat",)),
    "loo": Case("validation", 1000, 0, 0, ("gstat",)),
}


def with_geokrige(case, points):
    if case.work == "variogram":
        table = gk.empirical_variogram(points, "z", cutoff=150_000, width=10_000).table
        return table["distance"], table["semivariance"]
    model = gk.Kriging(variogram=MODEL, neighbors=case.neighbors or "all").fit(points, "z")
    if case.work == "validation":
        result = model.cross_validate().points
    else:
        result = model.predict_grid(resolution=SIDE / case.side, bounds=BOUNDS, progress=False)
    return result["prediction"], result["variance"]


def with_pykrige(case, points):
    from pykrige import OrdinaryKriging

    parameters = {"psill": 1.0, "range": 15_000.0, "nugget": 0.1}
    x, y, z = points.geometry.x.values, points.geometry.y.values, points["z"].values
    kriging = OrdinaryKriging(x, y, z, "exponential", parameters)
    centres = (np.arange(case.side) + 0.5) * SIDE / case.side
    # Its fastest back end for each kind of work
    options = {"backend": "C", "n_closest_points": case.neighbors} if case.neighbors else {}
    return kriging.execute("grid", centres, centres[::-1].copy(), **options)


def child(program, name, folder):
    """Leave the seconds and the answers in the folder."""
    case, points = CASES[name], survey(CASES[name].points)
    if program == "geokrige":
        with_geokrige(case, points)  # compiles, or loads the compiled code
        answers, seconds = timed(lambda: with_geokrige(case, points), repeats=5)
    else:
        answers, seconds = timed(lambda: with_pykrige(case, points))
    np.concatenate([[seconds], *(np.array(a).ravel() for a in answers)]).tofile(
        Path(folder, "result.bin")
    )


def measure(program, name, folder):
    case, command = CASES[name], [sys.executable, __file__, "--child", program, name, folder]
    if program == "gstat":
        points = survey(case.points)
        points.get_coordinates().assign(z=points["z"]).to_csv(Path(folder, "points.csv"))
        script = Path(__file__).with_name("gstat.R")
        command = ["Rscript", script, folder, case.work, str(case.neighbors), str(case.side)]
    memory = peak_memory(command)
    result = np.fromfile(Path(folder, "result.bin"))
    return result[0], memory, result[1:]


def ties(case, answers, theirs):
    """The cells at which a peer differs because it took the wrong one of two last neighbours.

    Their distances must tie in single precision, and a direct solve must confirm our answers.
    """
    ours, points = answers.reshape(2, -1), survey(case.points)
    xy, count = points.get_coordinates().to_numpy(), case.neighbors
    differ = (differences(answers, theirs) > TOLERANCE).reshape(2, -1).any(axis=0)
    found = np.zeros_like(differ)
    for cell in np.flatnonzero(differ)[:100] if count else ():
        row, column = divmod(cell, case.side)
        centre = np.array([column + 0.5, case.side - row - 0.5]) * SIDE / case.side
        distances = np.hypot(*(xy - centre).T)
        *near, beyond = np.argsort(distances)[: count + 1]
        matrix, right = np.ones((count + 1, count + 1)), np.ones(count + 1)
        matrix[:-1, :-1] = np.exp(-cdist(xy[near], xy[near]) / 5000) + 0.1 * np.eye(count)
        matrix[-1, -1], right[:-1] = 0, np.exp(-distances[near] / 5000)
        weights = np.linalg.solve(matrix, right)
        direct = weights[:-1] @ points["z"].to_numpy()[near], 1.1 - weights @ right
        tied = (distances[beyond] / distances[near[-1]]) ** 2 < 1 + np.finfo(np.float32).eps
        found[cell] = tied and differences(ours[:, cell], direct).max() < TOLERANCE
    return found


def differences(answers, theirs):
    return abs(theirs - answers) / np.maximum(abs(answers), 1)


def installed(program):
    if program == "pykrige":
        return importlib.util.find_spec("pykrige") is not None
    check = ["Rscript", "-e", "library(gstat)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def dgemm_rate():
    """Flops a second in a large matrix product, on all cores."""
    matrix = np.random.default_rng(0).normal(size=(3000, 3000))
    return 2 * len(matrix) ** 3 / timed(lambda: matrix @ matrix, repeats=5)[1]


def main(names):
    print(machine())
    print(f"{'case':<10}{'program':<10}{'seconds':>9}{'GB':>7}{'ratio':>8}  largest difference")
    agreed = True
    for name in names:
        case = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            ours, memory, answers = measure("geokrige", name, folder)
            print(f"{name:<10}{'geokrige':<10}{ours:>9.3f}{memory:>7.2f}", flush=True)
            for peer in filter(installed, case.peers):
                seconds, memory, theirs = measure(peer, name, folder)
                tied = ties(case, answers, theirs)
                difference = differences(answers, theirs).reshape(2, -1)[:, ~tied].max()
                agreed &= difference < TOLERANCE
                row = f"{seconds:>9.3f}{memory:>7.2f}{seconds / ours:>7.1f}×  {difference:.0e}"
                row += f", but for a tie in {tied.sum()} of the cells" if tied.any() else ""
                print(f"{'':<10}{peer:<10}{row}", flush=True)
        if name == "all":
            rate, best = case.points**2 * case.side**2 / ours, dgemm_rate()
            print(
                f"{'':<10}{rate / 1e9:.0f} GFlop/s, {rate / best:.0%} of DGEMM's {best / 1e9:.0f}"
            )
    return 0 if agreed else "The answers disagree."


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
    else:
        sys.exit(main(sys.argv[1:] or CASES))
