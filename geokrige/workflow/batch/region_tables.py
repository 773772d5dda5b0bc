"""Tables of districts and of predictions, cut among regions and joined again.

A *piece* is the part of a table's row that lies in one region, or outside all. A region's model
works out its own pieces. It writes them for the user, and again in a file of exact *figures*, since
a user's format may round them. The mosaic's table is joined from those files.

A district's figures are the means of its pieces', weighted by the area or the weight that has a
prediction. So are the ends of its intervals. That is exact if the pieces' errors are perfectly
correlated, since the quantiles of comonotonic variables add. Neighbouring models share samples, so
their errors are correlated to a degree that neither model knows, and the interval errs on the wide
side: for k equal pieces, by a factor of at most √k. Amounts, such as a total or a class's area, are
added up. A texture class is that of the joined parts. Classes are codes in the figures.
"""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geokrige.engine.compiler import Array
from geokrige.geo import crs as crss
from geokrige.geo import polygons, tracing
from geokrige.geo.amounts import AmountRaster
from geokrige.geo.sources import RasterSource
from geokrige.io import staging
from geokrige.predict import targets
from geokrige.predict.composites import PartAmounts
from geokrige.predict.polygon_nodes import NEARLY_ALL
from geokrige.predict.surveyed import PointFinder
from geokrige.survey import identifiers
from geokrige.survey.kinds import Composition, Kind
from geokrige.warning_records import warn
from geokrige.wording import count, rows
from geokrige.workflow.batch.region_layer import working_xy
from geokrige.workflow.batch.regions import OUTSIDE, Regions, in_crs

# A piece is a sliver if it is under this share both of its region and of its district's largest
# piece, which then takes it over. Such pieces come from drawing one border in two layers.
_SLIVER_SHARE = 0.01
# A raster's whole amount is kept however few nodes hold it.
_NODES_FOR_WEIGHT = 256
# The columns that add up over pieces, such as "weight_above_10", "total_lower" and "area_clay".
_AMOUNT_PREFIXES = ("area", "weight", "total")

_Layer = TypeVar("_Layer")


class Figures(NamedTuple):
    """What one region's model found."""

    #: A row for each piece, indexed by the position of its row in the whole table.
    results: pd.DataFrame
    #: (sample, 2): the region's own samples that the model used, in the working CRS.
    sample_xy: Array

    def write(self, path: Path) -> None:
        content = io.BytesIO()
        np.savez_compressed(
            content,
            rows=self.results.index.to_numpy(int),
            columns=self.results.columns.to_numpy(str),
            results=self.results.to_numpy(float),
            sample_xy=self.sample_xy,
        )
        staging.write_bytes(path, content.getvalue())

    @classmethod
    def read(cls, path: Path) -> "Figures":
        with np.load(path) as arrays:
            results = pd.DataFrame(arrays["results"], arrays["rows"], arrays["columns"].tolist())
            return cls(results, arrays["sample_xy"])


class CutTable:
    """A layer of points or polygons, cut by a job's regions.

    Attributes
    ----------
    frame
        The whole layer, in its own CRS.
    pieces
        The `row` (a position in the frame), the `region` and the `shape` of each, in the order of
        the rows. Shapes are in the working CRS, and None for points.
    """

    def __init__(self, frame: gpd.GeoDataFrame, regions: Regions, *, has_polygons: bool) -> None:
        self.frame = frame
        self._sites = regions.sites
        if has_polygons:
            targets.require_plane(self._sites, "Means over polygons")
            shapes = polygons.shapes_of(frame, targets.POLYGONS.layer_subject)
            self._shapes = in_crs(shapes, crss.parse(frame.crs), self._sites.crs)
            pieces = _cut_polygons(self._shapes, regions)
        else:
            pieces = _locate_points(working_xy(frame, self._sites.crs), regions)
        pieces_table = pd.DataFrame(pieces, columns=["row", "region", "shape"])
        self.pieces = pieces_table.sort_values(["row", "region"], ignore_index=True)
        self._is_cut = self.pieces["row"].duplicated(keep=False).to_numpy()
        self._positions_by_region = self.pieces.groupby("region").indices

    def rows_in(self, region_number: int) -> Array:
        """The positions of the rows that have a piece in a region."""
        return self.pieces["row"].to_numpy(int)[self._positions_by_region.get(region_number, [])]

    def frame_in(self, region_number: int) -> gpd.GeoDataFrame:
        """Those rows, each with the shape of its piece, in the layer's CRS."""
        positions = self._positions_by_region.get(region_number, [])
        frame = self.frame.iloc[self.rows_in(region_number)]
        is_cut = self._is_cut[positions]
        shapes = np.array(frame.geometry.values, dtype=object)
        cut_shapes = self.pieces["shape"].to_numpy()[positions][is_cut]
        shapes[is_cut] = in_crs(cut_shapes, self._sites.crs, crss.parse(frame.crs))
        return frame.set_geometry(gpd.array.from_shapely(shapes, frame.crs))

    def straddling_rows(self) -> Array:
        """The positions of the rows that have pieces in several regions."""
        mapped_rows = self.pieces["row"][self.pieces["region"] != OUTSIDE]
        return mapped_rows[mapped_rows.duplicated()].unique()

    def row_names(self, positions: Array) -> pd.Index:
        """What messages call some rows."""
        return identifiers.row_names(self.frame)[positions]

    def joined_predictions(self, figures: Mapping[int, Figures], kind: Kind) -> pd.DataFrame:
        """The layers at each row, from the figures by region. No row may straddle regions."""
        parts = [part.results for part in figures.values() if len(part.results)]
        parts = [part.assign(**layer_stand_ins(part)) for part in parts]
        names = max((list(part.results) for part in figures.values()), key=len)
        names = names or [kind.first_layer]
        results = pd.concat(parts) if parts else pd.DataFrame()
        results = results.reindex(index=range(len(self.frame)), columns=names).astype(float)
        if missing_count := int(results[kind.first_layer].isna().sum()):
            warn(
                "locations-not-in-mosaic",
                f"There is no prediction for {count(missing_count, 'location')} outside the mapped "
                "ground.",
            )
        return kind.with_labels(results)

    def joined_statistics(
        self, figures: Mapping[int, Figures], weights: RasterSource | None, kind: Kind
    ) -> pd.DataFrame:
        """The columns of `zonal_stats` for each row, from the figures by region."""
        pieces = self._piece_statistics(figures, weights)
        by_row = pieces.groupby(level=0)
        amount_name = "area" if weights is None else "weight"
        covered_amounts = (pieces[amount_name] * pieces["covered"]).fillna(0)
        covered_total = covered_amounts.groupby(level=0).sum()

        results = {}
        for name in pieces:
            if _is_amount(name, kind):
                results[name] = by_row[name].sum(min_count=1)
            elif name == "covered":
                results[name] = covered_total / by_row[amount_name].sum()
            elif name == "samples":
                results[name] = self._sample_counts(figures)
            elif name == "surveyed":
                surveyed_areas = (pieces[name] * pieces["area"]).groupby(level=0).sum(min_count=1)
                results[name] = surveyed_areas / by_row["area"].sum()
            else:
                totals = (pieces[name] * covered_amounts).groupby(level=0).sum(min_count=1)
                results[name] = totals / covered_total
        table = pd.DataFrame(results).reindex(range(len(self.frame)))
        is_mapped = by_row["samples"].count().reindex(table.index, fill_value=0) > 0
        table["samples"] = table["samples"].where(is_mapped).astype("Int64")
        table["area"] = table["area"].fillna(0)
        table["covered"] = table["covered"].where(is_mapped, 0)
        if isinstance(kind, Composition) and "texture" in kind.legends and "texture" in table:
            amounts = PartAmounts(kind, table[list(kind.parts)].to_numpy().T)
            table["texture"] = amounts.layers(None)["texture"]
        self._warn_of_gaps(table["covered"].to_numpy())
        joined = self.row_names(self.straddling_rows())
        if len(joined) and table.columns.str.endswith("_lower").any():
            warn(
                "polygons-straddle-regions",
                f"The figures for {count(len(joined), 'polygon')} ({rows(joined)}) are joined from "
                "several regions' models, so their intervals err on the wide side.",
                rows=joined,
                seriousness="note",
            )
        return kind.with_labels(table)

    def _piece_statistics(
        self, figures: Mapping[int, Figures], weights: RasterSource | None
    ) -> pd.DataFrame:
        """A row for each piece, by its district's position. One with no model has only its size."""
        unmapped = self.pieces[~self.pieces["region"].isin(list(figures))]
        shapes = unmapped["shape"].to_numpy()
        sizes = pd.DataFrame({"area": shapely.area(shapes)}, unmapped["row"].to_numpy(int))
        if weights is not None:
            sizes["weight"] = self._weights_within(shapes, weights)
        parts = [part.results for part in figures.values() if len(part.results)]
        least_columns = [*sizes, "covered", "mean", "samples", "surveyed"]
        columns = max([least_columns, *map(list, parts)], key=len)
        return pd.concat([part.reindex(columns=columns) for part in [*parts, sizes]]).astype(float)

    def _weights_within(self, shapes: Array, weights: RasterSource) -> list[float]:
        """The amount in each shape; NaN if the raster misses it."""
        raster = AmountRaster(weights, self._sites.xy, self._sites.crs)
        amounts = []
        for shape in shapes:
            nodes, share_on_raster = raster.within(shape, None, shape.area, _NODES_FOR_WEIGHT)
            amounts.append(float(nodes.amounts.sum()) if share_on_raster else math.nan)
        return amounts

    def _sample_counts(self, figures: Mapping[int, Figures]) -> pd.Series:
        """How many samples each district holds. Each sample is one region's, so it counts once."""
        finder = PointFinder(np.concatenate([part.sample_xy for part in figures.values()]))
        # The finder prepares a shape in place, which is not safe while other mosaics use it.
        shapes = shapely.from_wkb(shapely.to_wkb(self._shapes))
        return pd.Series([len(finder.inside(shape)) if shape else 0 for shape in shapes])

    def _warn_of_gaps(self, covered_shares: Array) -> None:
        unmapped = self.row_names(np.flatnonzero(covered_shares == 0))
        if len(unmapped):
            warn(
                "polygons-not-in-mosaic",
                f"There are no figures for {count(len(unmapped), 'polygon')} ({rows(unmapped)}) "
                "outside the mapped ground.",
                rows=unmapped,
            )
        is_partial = (covered_shares > 0) & (covered_shares < NEARLY_ALL)
        partial = self.row_names(np.flatnonzero(is_partial))
        if len(partial):
            warn(
                "polygons-partly-in-mosaic",
                f"The figures for {count(len(partial), 'polygon')} ({rows(partial)}) are only of "
                'the part that is mapped. The column "covered" says how much that is.',
                rows=partial,
            )


def _is_amount(column: str, kind: Kind) -> bool:
    """Whether a column of `zonal_stats` adds up over pieces. A part's mean may have any name."""
    is_part = isinstance(kind, Composition) and kind.part_and_role(column)[0] in kind.parts
    return column.startswith(_AMOUNT_PREFIXES) and not is_part


def layer_stand_ins(layers: Mapping[str, _Layer]) -> dict[str, _Layer]:
    """The layers that a region lacks only because they equal one that it has.

    A model whose distribution is symmetric gives no median, since that is its prediction.
    """
    is_symmetric = "prediction" in layers and "lower" in layers and "median" not in layers
    return {"median": layers["prediction"]} if is_symmetric else {}


_Piece = tuple[int, int, shapely.Geometry | None]


def _locate_points(xy: Array, regions: Regions) -> list[_Piece]:
    """A piece for each point (point, 2), in the working CRS."""
    return [(row, holder, None) for row, holder in enumerate(regions.locate(xy))]


def _cut_polygons(shapes: Array, regions: Regions) -> list[_Piece]:
    """The pieces of polygons (polygon,) that are in the working CRS."""
    region_shapes = np.array([region.shape for region in regions.regions])
    tree = shapely.STRtree(shapes)
    holders, whole_rows = tree.query(region_shapes, "contains")
    pieces = [(row, holder, shapes[row]) for row, holder in zip(whole_rows, holders, strict=True)]

    has_area = shapely.area(shapes) > 0
    other_rows = np.setdiff1d(np.flatnonzero(has_area), whole_rows)
    region_tree = shapely.STRtree(region_shapes)
    for row in other_rows:
        neighbors = {int(n): region_shapes[n] for n in np.sort(region_tree.query(shapes[row]))}
        pieces += [(row, *piece) for piece in _cut_polygon(shapes[row], neighbors).items()]
    return pieces


def _cut_polygon(
    shape: shapely.Geometry, region_shapes: Mapping[int, shapely.Geometry]
) -> dict[int, shapely.Geometry]:
    """A polygon's pieces by the region's number, with the slivers joined to the largest."""
    pieces = {
        number: tracing.as_multipolygon(shape.intersection(region_shape))
        for number, region_shape in region_shapes.items()
    }
    pieces[OUTSIDE] = shape.difference(shapely.union_all(list(pieces.values())))
    largest = max(pieces, key=lambda number: pieces[number].area)
    kept = {}
    slivers = []
    for number, piece in pieces.items():
        region_area = math.inf if number == OUTSIDE else region_shapes[number].area
        if piece.area < _SLIVER_SHARE * min(pieces[largest].area, region_area):
            slivers.append(piece)
        else:
            kept[number] = piece
    if len(kept) == 1:
        return {largest: shape}
    return kept | {largest: shapely.union_all([pieces[largest], *slivers])}
