"""Eight small kriging systems solved side by side, one in each lane of a vector."""

from geokrige.engine.compiler import Array, inlined, routine
from geokrige.engine.simd import (
    LANES,
    absolute,
    bits,
    fma,
    load,
    maximum,
    splat,
    store,
    where,
)

# A trend column that keeps less than this share of itself repeats the columns before it.
_COLLINEAR = 1e-9


@inlined
def row_start(row: int) -> int:
    """The flat offset of a row in a packed lower triangle of vectors."""
    return row * (row + 1) // 2 * LANES


@routine
def solve(system: Array, samples: int, size: int, floor: float, work: Array) -> int:
    """Solve by LDLᵀ, in place, and return a bit for each lane whose trend is singular.

    `system` is a packed lower triangle: `samples` rows of covariances, then trend rows up to
    `size`, then the target's row. Afterwards that row holds the weights, and ends in the kriging
    variance. The samples' pivots are kept at `floor` or above.
    """
    singular = 0
    for i in range(size + 1):
        row = row_start(i)
        pivot = load(system, row + i * LANES)
        magnitude = absolute(pivot)
        j = 0
        while j < i:  # two columns at a time: they share loads, and their sums overlap
            one, two = row_start(j), row_start(j + 1)
            first, second = splat(0.0), splat(0.0)
            for k in range(0, j * LANES, LANES):
                done = load(work, k)
                first = fma(done, load(system, one + k), first)
                second = fma(done, load(system, two + k), second)
            at = j * LANES
            first = load(system, row + at) - first
            store(work, at, first)
            if j + 1 < i:
                second = fma(first, load(system, two + at), second)
                store(work, at + LANES, load(system, row + at + LANES) - second)
            j += 2
        for j in range(i):
            entry = load(work, j * LANES)
            factor = entry * load(system, row_start(j) + j * LANES)
            store(system, row + j * LANES, factor)
            pivot = pivot - entry * factor
            magnitude = magnitude + absolute(entry * factor)
        if i < samples:
            pivot = 1.0 / maximum(pivot, floor)
        elif i < size:
            sound = pivot < -_COLLINEAR * magnitude
            singular |= bits(sound) ^ 0xFF
            pivot = where(sound, 1.0 / pivot, 0.0)
        store(system, row + i * LANES, pivot)

    weights = row_start(size)
    for i in range(size - 1, 0, -1):
        weight, row = 0.0 - load(system, weights + i * LANES), row_start(i)
        for k in range(0, i * LANES, LANES):
            store(
                system, weights + k, fma(weight, load(system, row + k), load(system, weights + k))
            )
    return singular
