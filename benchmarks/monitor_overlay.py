"""Time and memory of `monitor` and `resolution` on large maps: python benchmarks/monitor_overlay.py DATA_FOLDER

The peer is `landtally tally` of the same map in the same units, which reads it once.
"""

import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from measure import command_cost, print_machine, print_table


def write(path, shapes):
    gpd.GeoDataFrame(geometry=shapes, crs=4326).to_file(path)
    return path


def cells(bounds, count, rng):
    seeds = shapely.multipoints(rng.uniform(bounds[:2], bounds[2:], (count, 2)))
    frame = shapely.box(*bounds)
    return shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=frame)), frame)


def squares(bounds, count, side, rng):
    west, south = rng.uniform(bounds[:2], bounds[2:], (count, 2)).T
    return shapely.box(west, south, west + side, south + side)


def cases(data, folder, rng):
    world, modis = (-180, -90, 180, 90), data / "global/MCD12C1_2019_igbp.tif"
    countries = data / "global/naturalearth_countries_50m.geojson"
    zones, samples = (
        write(folder / "z.gpkg", cells(world, 12, rng)),
        write(folder / "s.gpkg", squares(world, 1000, 1, rng)),
    )
    flags = ["--classes", 12, "--fine", modis, "--samples", samples, "--zones", zones, "--units", countries]
    yield "global, countries", modis, countries, ["monitor", "dynamic", modis, *flags]

    tile, (before, after) = (6, 0, 9, 3), sorted((data / "worldcover").glob("*.tif"))
    units, zones = (write(folder / f"{count}.gpkg", cells(tile, count, rng)) for count in (1000, 12))
    samples = write(folder / "t.gpkg", squares(tile, 1000, 0.01, rng))
    flags = ["--classes", 10, "--fine", after, "--samples", samples, "--zones", zones, "--units", units]
    yield "worldcover, 1,000 units", before, units, ["monitor", "static", before, *flags]
    yield "worldcover", before, units, ["resolution", "degrade", before, "--classes", 10]


def main(data):
    print_machine()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for i, (title, path, units, command) in enumerate(cases(data, Path(name), np.random.default_rng(0))):
            peer = command_cost("tally", path, "--zones", units, "--workers", 2, "-o", Path(name, f"tally{i}"))
            cost = command_cost(*command, "--workers", 2, "-o", Path(name, f"out{i}"))
            rows.append(
                (title, " ".join(command[:2]), f"{cost.cpu:.1f}", f"{cost.cpu / peer.cpu:.1f}", f"{cost.peak_gb:.2f}")
            )
    print_table(["Map", "Command", "CPU s", "× tally", "Peak GB"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
