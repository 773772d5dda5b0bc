"""Write the manual's example files to docs/examples. Every one of them is made up.

The files are committed, so this is needed only to change them.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from pyproj import Transformer

FOLDER = Path(__file__).parents[1] / "examples"
CRS = "EPSG:32632"
#: Shapes and places below are in metres from this corner.
ORIGIN = np.array([500_000, 5_300_000])

COUNTY = shapely.Polygon(
    1000 * np.array([(3, 6), (15, 1), (30, 3), (39, 10), (36, 24), (25, 29), (14, 25), (1, 18)])
)
FARM = shapely.Polygon([(0, 0), (620, 0), (620, 260), (480, 400), (0, 400)])
DISTRICTS_BY_REGION = {
    "West": ["Alder", "Aspen", "Beech"],
    "Centre": ["Birch", "Cedar", "Elm", "Hazel", "Larch", "Maple"],
    "East": ["Oak", "Rowan", "Willow"],
}


def field(seed, scale, axes=2):
    """A smooth random function of places (place, axis), with mean 0 and variance 1."""
    random = np.random.default_rng(seed)
    wave_count = 400
    frequencies = random.normal(size=(axes, wave_count)) / np.sqrt(random.chisquare(3, wave_count))
    phases = random.uniform(0, 2 * np.pi, wave_count)
    return lambda xy: np.cos(xy / scale @ frequencies + phases).sum(-1) * np.sqrt(2 / wave_count)


def scatter(shape, count, random):
    points = gpd.GeoSeries([shape]).sample_points(count, rng=random)
    return random.permutation(shapely.get_coordinates(points))


def eastings_and_northings(xy):
    return dict(zip(["x", "y"], (xy + ORIGIN).round().astype(int).T, strict=True))


def degrees(xy):
    longitude, latitude = Transformer.from_crs(CRS, 4326, always_xy=True).transform(
        *(xy + ORIGIN).T
    )
    return {"Longitude": longitude.round(5), "Latitude": latitude.round(5)}


def write_table(file, xy, **columns):
    pd.DataFrame(eastings_and_northings(xy) | columns).to_csv(FOLDER / file, index=False)


def write_shapes(file, shapes, **columns):
    geometry = gpd.GeoSeries(shapes, crs=CRS).translate(*ORIGIN).to_crs(4326)
    gpd.GeoDataFrame(columns, geometry=geometry).to_file(FOLDER / file, COORDINATE_PRECISION=7)


def write_county_raster(file, function):
    """Whole numbers, in cells of 250 m."""
    x, y = np.meshgrid(np.arange(125, 40_000, 250), np.arange(30_000 - 125, 0, -250))
    values = function(np.stack([x, y], axis=-1)).round().astype("int16")
    transform = rasterio.transform.from_origin(ORIGIN[0], ORIGIN[1] + 30_000, 250, 250)
    height, width = values.shape
    with rasterio.open(
        FOLDER / file, "w", "GTiff", width, height, 1, CRS, transform, "int16", compress="deflate"
    ) as raster:
        raster.write(values, 1)


def county(random):
    centres = [(x, y) for x in (7, 16, 24, 33) for y in (7, 15, 22)]
    centres = 1000 * (centres + random.normal(0, 1.2, (12, 2)))
    cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=COUNTY, ordered=True)
    districts = shapely.intersection(shapely.get_parts(cells), COUNTY)
    regions = pd.Series(DISTRICTS_BY_REGION).explode()
    write_shapes("county.geojson", [COUNTY], name=["County"])
    write_shapes("districts.geojson", districts, name=list(regions), region=list(regions.index))
    density = field(2, 2500)
    write_county_raster("people.tif", lambda xy: 6 * np.exp(1.2 * density(xy)))

    places = ["School", "Clinic", "Dairy", "Market", "Mill"]
    addresses = {"Place": places} | degrees(scatter(COUNTY, len(places), random))
    pd.DataFrame(addresses).to_csv(FOLDER / "addresses.csv", index=False)


def wells(random):
    count = 240
    xy = scatter(COUNTY, count, random)
    arsenic = 4 * np.exp(1.3 * field(3, 3500)(xy) + random.normal(0, 0.35, count))
    nitrate = 18 * np.exp(0.55 * field(4, 6000)(xy) + random.normal(0, 0.15, count))
    table = pd.DataFrame({"Well": [f"W{number:03}" for number in range(1, count + 1)]})
    table = table.assign(**degrees(xy))
    table["Arsenic (µg/L)"] = ["<1" if value < 1 else round(value, 1) for value in arsenic]
    table["Nitrate (mg/L)"] = nitrate.round(1)
    table.to_excel(FOLDER / "wells.xlsx", sheet_name="Wells", index=False)


def laboratory_report(random):
    """A row for each sample and analyte, as a laboratory might send it."""
    lines = ["Topsoil survey: results", "", "Sample;Easting;Northing;Analyte;Result;Unit"]
    xy = scatter(FARM, 60, random)
    lead = 40 * np.exp(0.7 * field(5, 120)(xy) + random.normal(0, 0.15, len(xy)))
    cadmium = 0.22 * np.exp(0.8 * field(6, 120)(xy) + random.normal(0, 0.15, len(xy)))
    for row, (x, y) in enumerate(xy + ORIGIN):
        results = {
            "Lead": f"{lead[row]:.1f}",
            "Cadmium": "<0.2" if cadmium[row] < 0.2 else f"{cadmium[row]:.2f}",
        }
        for analyte, result in results.items():
            cells = [f"S{row + 1:02}", f"{x:.0f}", f"{y:.0f}", analyte, result, "mg/kg"]
            lines.append(";".join(cells).replace(".", ","))
    (FOLDER / "laboratory.csv").write_text("\n".join(lines) + "\n")


def weather(random):
    hills = field(8, 3000)

    def height(xy):
        return 150 + 180 * np.log1p(np.exp(1.5 * hills(xy) + 1))

    write_county_raster("height.tif", height)
    xy = scatter(COUNTY, 70, random)
    rain = 600 + 0.7 * height(xy) + 50 * field(9, 12_000)(xy) + random.normal(0, 20, len(xy))
    storm = 14 * field(20, 5000)(xy) + 5 + random.normal(0, 1.5, len(xy))
    wind = 300 + 60 * field(11, 12_000)(xy) + random.normal(0, 8, len(xy))
    write_table(
        "gauges.csv",
        xy,
        rain=rain.round().astype(int),
        storm=storm.clip(0).round(1) + 0,
        wind=wind.round().astype(int) % 360,
    )

    days = np.tile(np.arange(10), 40)
    xy = np.repeat(scatter(COUNTY, 40, random), 10, axis=0)
    plume_centre = np.column_stack([4000 + 3500 * days, np.full(len(days), 15_000)])
    plume = np.exp(-(((xy - plume_centre) / 10_000) ** 2).sum(axis=1))
    dust = (12 + 50 * plume) * random.lognormal(0, 0.07, len(xy))
    dates = pd.Timestamp("2026-03-01") + pd.to_timedelta(days, "D")
    write_table("stations.csv", xy, date=dates, dust=dust.round(1))


def lake(random):
    """Fresh on one side of a long spit, and brackish on the other."""
    basin = shapely.box(700, 700, 4300, 2800).buffer(700, quad_segs=6)
    spit = shapely.LineString([(2400, -100), (2550, 2500)]).buffer(110, quad_segs=3)
    water = basin - spit
    write_shapes("lake.geojson", [water], name=["Lake"])
    xy = scatter(water, 70, random)
    angle_round_tip = np.arctan2(xy[:, 0] - 2550, xy[:, 1] - 2500)
    salinity = 9 + 2.4 * angle_round_tip + random.normal(0, 0.25, len(xy))
    write_table("lake.csv", xy, salinity=salinity.round(1))

    xy = scatter(water, 110, random)
    net_area = random.uniform(1, 20, len(xy)).round(1)
    eggs = random.poisson(net_area * 0.6 * np.exp(field(22, 700)(xy)))
    write_table("hauls.csv", xy, net_area=net_area, eggs=eggs)


def aquifer(random):
    fault = shapely.LineString([(14_000, -2000), (22_000, 20_000)])
    write_shapes("fault.geojson", [fault], name=["Fault"])
    xy = scatter(COUNTY, 120, random)
    along = np.array([8, 22]) / np.hypot(8, 22)
    from_tip = xy - (22_000, 20_000)
    angle_round_tip = np.arctan2(from_tip @ (along[1], -along[0]), from_tip @ along)
    throw = 2.5 * angle_round_tip * np.tanh(np.hypot(*from_tip.T) / 8000)
    head = 120 - throw + field(13, 12_000)(xy) + random.normal(0, 0.15, len(xy))
    write_table("boreholes.csv", xy, head=head.round(2))


def villages(random):
    xy = scatter(COUNTY, 120, random)
    examined = np.exp(random.uniform(np.log(5), np.log(200), len(xy))).round().astype(int)
    prevalence = 1 / (1 + np.exp(2 - field(24, 4000)(xy)))
    write_table(
        "villages.csv", xy, examined=examined, infected=random.binomial(examined, prevalence)
    )


def farm(random):
    write_shapes("farm.geojson", [FARM], name=["Farm"])
    x, y = np.meshgrid(np.arange(6, 620, 8), np.arange(10, 400, 20))
    is_inside = shapely.contains_xy(FARM, x, y)
    xy = np.column_stack([x[is_inside], y[is_inside]])
    machine = np.where(xy[:, 1] // 20 % 3 == 1, "B", "A")
    harvest = 8 + 1.1 * field(15, 90)(xy) + random.normal(0, 0.3, len(xy))
    harvest *= np.where(machine == "B", 1.2, 1)
    harvest[random.random(len(xy)) < 0.02] = 0  # the monitor drops out
    write_table("harvest.csv", xy, machine=machine, **{"yield": harvest.round(2)})

    xy = np.repeat(scatter(FARM, 45, random), 4, axis=0)
    depth = np.tile([0.1, 0.3, 0.6, 1.0], 45)
    patches = field(16, 130, axes=3)(np.column_stack([xy, 120 * depth]))
    acidity = 5.6 + 1.1 * depth + 0.35 * patches + random.normal(0, 0.06, len(xy))
    write_table("profiles.csv", xy, depth=depth, pH=acidity.round(2))


def soils(random):
    xy = scatter(COUNTY, 200, random)
    coarseness = field(17, 5000)(xy) + random.normal(0, 0.15, len(xy))
    wetness = field(28, 4000)(xy) + random.normal(0, 0.15, len(xy))
    soil = np.select(
        [wetness > 0.8, coarseness > 0.4, coarseness < -0.6], ["Peat", "Podzol", "Gley"], "Brown"
    )
    parts = np.exp(np.column_stack([0.6 * coarseness, 0.25 * wetness, -0.5 - 0.4 * coarseness]))
    sand, silt, _ = (100 * parts.T / parts.sum(axis=1)).round().astype(int)
    write_table("soils.csv", xy, soil=soil, sand=sand, silt=silt, clay=100 - sand - silt)


def planet(random):
    directions = random.normal(size=(400, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    x, y, z = directions.T
    temperature = 27 - 26 * z**2 + 3 * field(19, 0.4, axes=3)(directions)
    table = {
        "lon": np.degrees(np.arctan2(y, x)),
        "lat": np.degrees(np.arcsin(z)),
        "temperature": temperature + random.normal(0, 0.4, len(x)),
    }
    pd.DataFrame(table).round(2).to_csv(FOLDER / "floats.csv", index=False)


if __name__ == "__main__":
    writers = (
        county,
        wells,
        laboratory_report,
        weather,
        lake,
        aquifer,
        villages,
        farm,
        soils,
        planet,
    )
    for seed, writer in enumerate(writers):
        writer(np.random.default_rng(seed))
