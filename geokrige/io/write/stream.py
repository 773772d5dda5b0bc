"""Maps as a stream of windows, each computed once for all layers, here or on a Dask cluster."""

import copy
import json
import math
import pickle
import sys
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from affine import Affine

from geokrige import progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError, recording
from geokrige.geo import labelled
from geokrige.geo.grid import Window
from geokrige.predict import layers
from geokrige.predict.maps import METADATA, metadata_of
from geokrige.predict.tiles import JOB, TILE, Job, Tile
from geokrige.survey import levels

if TYPE_CHECKING:
    from dask.typing import Key
    from distributed import Client, Future

Piece = tuple[Window, dict[str, Array]]
#: Stores a window's layers where they were computed, and says whether it could.
Delivery = Callable[[Window, dict[str, Array]], bool]
_Gathered = tuple[dict[str, Array], Counter[str]]
_Graph = tuple[dict["Key", object], "Key"]  # and the key of its result
_SIDE = 1024  # of a window of maps that are in memory


class Maps:
    """A dataset's layers, with rows and columns last."""

    def __init__(self, maps: xr.Dataset, dtype: str) -> None:
        row, column = labelled.axes_of(maps)
        self.grid = labelled.grid_of(maps)
        names = [name for name, layer in maps.data_vars.items() if {row, column} <= set(layer.dims)]
        if not names or any(maps[name].dtype.kind not in "biuf" for name in names):
            raise InputError("There are no numeric layers with dimensions y and x to write.")
        self.dataset = (
            maps[names]
            .drop_vars(labelled.CENTRES, errors="ignore")
            .transpose(..., row, column)
            .rename({n: str(n) for n in names if n != str(n)})
        )
        self.dtype = np.dtype(dtype)
        self.axes = row, column
        self._warnings: list[str] = []

    def north_up(self) -> "Maps":
        """With rows from north to south and columns from west to east, unless it is rotated."""
        transform = self.grid.transform
        wrong = zip(self.axes, (transform.e > 0, transform.a < 0), strict=True)
        flips = {axis: slice(None, None, -1) for axis, flip in wrong if flip}
        if self.grid.is_rotated or not flips:
            return self
        west, _, _, north = self.grid.bounds
        upright = Affine(abs(transform.a), 0, west, 0, -abs(transform.e), north)
        flipped = copy.copy(self)
        flipped.dataset = self.dataset.isel(flips)
        flipped.grid = replace(self.grid, transform=upright)
        return flipped

    def window_sides(self) -> list[tuple[int, ...]]:
        """The heights of the windows from top to bottom, and their widths from left to right."""
        for layer in self.dataset.data_vars.values():
            if layer.chunks:
                return list(layer.chunks[-2:])
        return [tuple(min(_SIDE, n - i) for i in range(0, n, _SIDE)) for n in self.grid.shape]

    def metadata(self) -> dict[str, str]:
        """The attribute that says how the maps were made, with what their streaming warned of."""
        if not (made := metadata_of(self.dataset)):
            return {}
        if self._warnings:
            made["warnings"] = made.get("warnings", []) + self._warnings
        return {METADATA: json.dumps(made)}

    def bands(self) -> list[tuple[str, str, tuple[int, ...]]]:
        """Each two-dimensional slice: its name, its layer, and its index in that layer."""
        out = []
        for name, layer in self.dataset.data_vars.items():
            for index in np.ndindex(layer.shape[:-2]):
                labels = [_label(layer[d], i) for d, i in zip(layer.dims, index, strict=False)]
                out.append(("_".join([str(name), *labels]), str(name), index))
        return out

    def pieces(
        self, show: bool | str, delivery: Delivery | None = None
    ) -> Generator[Piece, None, None]:
        """Yield every window with its layers, a few at a time; one that is delivered has none."""
        notes = Counter[str]()
        source = _lazy(self, notes, delivery) if self.dataset.chunks else _eager(self)
        cells = self.grid.shape[0] * self.grid.shape[1]
        with progress.bar(show, cells, "Writing") as bar, closing(source):
            for (rows, columns), found in source:
                yield (rows, columns), found
                bar.update((rows.stop - rows.start) * (columns.stop - columns.start))
        with recording() as self._warnings:
            layers.report(notes, "cell")

    def thinned(self, step: int, show: bool | str) -> dict[str, Array]:
        """Every `step`-th row and column of each band."""
        shape, bands = [math.ceil(side / step) for side in self.grid.shape], self.bands()
        images = {name: np.empty(shape, self.dtype) for name, _, _ in bands}
        with closing(self.pieces(show)) as pieces:
            for window, found in pieces:
                source = tuple(slice(-part.start % step, None, step) for part in window)
                target = tuple(
                    slice(-(-part.start // step), -(-part.stop // step)) for part in window
                )
                for name, layer, index in bands:
                    images[name][target] = found[layer][index][source]
        return images


def _label(axis: xr.DataArray, position: int) -> str:
    """A realization's number, or a cube's level, such as "depth=0.3"."""
    if axis.name in levels.DIMENSIONS and "long_name" in axis.attrs:
        return f"{axis.attrs['long_name']}={levels.label(axis.values[position])}"
    return str(axis.values[position])


def as_dataset(maps: object) -> xr.Dataset:
    """Check an argument that is maps, or one of their layers."""
    if isinstance(maps, xr.DataArray):
        made = {METADATA: maps.attrs[METADATA]} if METADATA in maps.attrs else {}
        return maps.to_dataset(name=maps.name or "layer").assign_attrs(made)
    if not isinstance(maps, xr.Dataset):
        raise InputTypeError(
            f"maps must be the dataset from predict_grid, not {type(maps).__name__}."
        )
    return maps


def _narrow(values: Array, dtype: np.dtype[np.generic]) -> Array:
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, dtype)


def _eager(maps: Maps) -> Generator[Piece, None, None]:
    variables = {str(name): layer.variable for name, layer in maps.dataset.data_vars.items()}
    for window in maps.grid.tiles(_SIDE, _SIDE):
        yield window, {k: _narrow(v[..., *window].values, maps.dtype) for k, v in variables.items()}


@dataclass(frozen=True)
class _Gather:
    """A window's layers, unless they are delivered, and the notes of the tiles they came from."""

    window: Window
    names: tuple[str, ...]
    dtype: np.dtype[np.generic]
    delivery: Delivery | None

    def __call__(self, blocks: list[Array], tiles: list[Tile]) -> _Gathered:
        found = {n: _narrow(block, self.dtype) for n, block in zip(self.names, blocks, strict=True)}
        delivered = self.delivery is not None and self.delivery(self.window, found)
        return {} if delivered else found, sum((tile.notes for tile in tiles), Counter[str]())


def _lazy(
    maps: Maps, notes: Counter[str], delivery: Delivery | None
) -> Generator[Piece, None, None]:
    """Cut the Dask graph into a small one for each window."""
    from dask.local import get_sync
    from dask.optimization import cull
    from dask.task_spec import DataNode, List, Task, TaskRef

    sizes = dict(zip(maps.axes, maps.window_sides(), strict=True))
    dataset = maps.dataset.chunk(dict.fromkeys(maps.dataset.dims, -1) | sizes)
    arrays = {str(name): layer.data for name, layer in dataset.data_vars.items()}
    graph = dict(dataset.__dask_graph__())
    client, name = active_client(), "geokrige-window-" + uuid.uuid4().hex
    for key in [key for key in graph if isinstance(key, str) and key.startswith(JOB)]:
        quiet = replace(graph[key].value, warns=False)
        # A submitted task, unlike scattered data, can be made again if its worker dies.
        graph[key] = DataNode(key, quiet) if client is None else _send(client, quiet)

    def task(index: tuple[int, ...]) -> _Graph:
        keys = [(array.name, *[0] * (array.ndim - 2), *index) for array in arrays.values()]
        part = cull(graph, keys)[0]
        tiles = [key for key in part if isinstance(key, tuple) and key[0].startswith(TILE)]
        key, window = (name, index[0], index[1]), (spans[0][index[0]], spans[1][index[1]])
        gather = _Gather(window, tuple(arrays), maps.dtype, delivery)
        part[key] = Task(key, gather, List(*map(TaskRef, keys)), List(*map(TaskRef, tiles)))
        return part, key

    spans = [
        [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes[a]]).tolist())] for a in maps.axes
    ]
    indices = list(product(*(range(len(span)) for span in spans)))
    if client is None:
        results = threads.stream(lambda index: get_sync(*task(index)), indices)
    else:
        results = _on_cluster(client, map(task, indices))
    with closing(results):
        for (row, column), (found, more) in zip(indices, results, strict=True):
            notes += more
            yield (spans[0][row], spans[1][column]), found


def active_client() -> "Client | None":
    """The `distributed.Client` that Dask would use, if there is one."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_client()
    return None


def _send(client: "Client", job: Job) -> "Future":
    return client.submit(pickle.loads, pickle.dumps(job), key=JOB + uuid.uuid4().hex)


def _on_cluster(client: "Client", tasks: Iterable[_Graph]) -> Generator[_Gathered, None, None]:
    """Yield results in order, keeping every thread of the cluster busy but no more."""
    pending: deque[Future] = deque()
    try:
        for graph, key in tasks:
            pending.append(client.get(graph, key, sync=False))
            while len(pending) > 2 * max(sum(client.nthreads().values()), 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pending.clear()  # releasing a future cancels its task
