"""Maps as a stream of windows, each computed once for all layers, here or on a Dask cluster."""

import json
import pickle
import sys
import uuid
from collections import Counter, deque
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from geokrige import progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, recording
from geokrige.geo import labelled
from geokrige.geo.grid import Window
from geokrige.predict import layers
from geokrige.predict.maps import METADATA, metadata_of
from geokrige.predict.tiles import JOB, TILE

Piece = tuple[Window, dict[str, Array]]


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
            .transpose(..., row, column)
            .rename({n: str(n) for n in names if n != str(n)})
        )
        self.dtype = np.dtype(dtype)
        self.axes = row, column
        self._warnings: list[str] = []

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
                labels = [
                    str(layer[dim].values[i]) for dim, i in zip(layer.dims, index, strict=False)
                ]
                out.append(("_".join([str(name), *labels]), str(name), index))
        return out

    def pieces(self, show: bool | str) -> Generator[Piece, None, None]:
        """Yield every window with its layers, holding only a few at a time."""
        notes = Counter[str]()
        source = _lazy(self, notes) if self.dataset.chunks else _eager(self)
        cells = self.grid.shape[0] * self.grid.shape[1]
        with progress.bar(show, cells, "Writing") as bar, closing(source):
            for (rows, columns), found in source:
                yield (rows, columns), found
                bar.update((rows.stop - rows.start) * (columns.stop - columns.start))
        with recording() as self._warnings:
            layers.report(notes, "cell")


def _narrow(values: Array, dtype: np.dtype[Any]) -> Array:
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, dtype)


def _eager(maps: Maps) -> Generator[Piece, None, None]:
    variables = {str(name): layer.variable for name, layer in maps.dataset.data_vars.items()}
    for window in maps.grid.tiles(1024, 1024):
        yield window, {k: _narrow(v[..., *window].values, maps.dtype) for k, v in variables.items()}


def _gather(dtype: np.dtype[Any], count: int, *parts: Any) -> tuple[list[Array], Counter[str]]:
    """A window's blocks, and the notes of the tiles that they came from."""
    notes = sum((tile.notes for tile in parts[count:]), Counter[str]())
    return [_narrow(block, dtype) for block in parts[:count]], notes


def _lazy(maps: Maps, notes: Counter[str]) -> Generator[Piece, None, None]:
    """Cut the Dask graph into a small one for each window."""
    from dask.base import tokenize
    from dask.local import get_sync
    from dask.optimization import cull
    from dask.task_spec import DataNode, Task, TaskRef

    first = next(layer for layer in maps.dataset.data_vars.values() if layer.chunks)
    sizes = {axis: first.chunksizes[axis] for axis in maps.axes}
    dataset = maps.dataset.chunk(dict.fromkeys(maps.dataset.dims, -1) | sizes)
    arrays = {str(name): layer.data for name, layer in dataset.data_vars.items()}
    graph = dict(dataset.__dask_graph__())
    client = active_client()
    for key in [key for key in graph if isinstance(key, str) and key.startswith(JOB)]:
        quiet = replace(graph[key].value, warns=False)
        # A submitted task, unlike scattered data, can be made again if its worker dies.
        graph[key] = DataNode(key, quiet) if client is None else _send(client, quiet)

    def task(index: tuple[int, ...]) -> tuple[dict[Any, Any], Any]:
        keys = [(array.name, *[0] * (array.ndim - 2), *index) for array in arrays.values()]
        part = cull(graph, keys)[0]
        tiles = [key for key in part if isinstance(key, tuple) and key[0].startswith(TILE)]
        key = ("geokrige-window-" + tokenize(keys, maps.dtype), *index)
        part[key] = Task(key, _gather, maps.dtype, len(keys), *map(TaskRef, keys + tiles))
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
        for (row, column), (blocks, more) in zip(indices, results, strict=True):
            notes += more
            yield (spans[0][row], spans[1][column]), dict(zip(arrays, blocks, strict=True))


def active_client() -> Any:
    """The `distributed.Client` that Dask would use, if there is one."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_client()
    return None


def _send(client: Any, job: Any) -> Any:
    return client.submit(pickle.loads, pickle.dumps(job), key=JOB + uuid.uuid4().hex)


def _on_cluster(client: Any, tasks: Any) -> Generator[Any, None, None]:
    """Yield results in order, keeping every thread of the cluster busy but no more."""
    pending: deque[Any] = deque()
    try:
        for graph, key in tasks:
            pending.append(client.get(graph, key, sync=False))
            while len(pending) > 2 * max(sum(client.nthreads().values()), 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pending.clear()  # releasing a future cancels its task
