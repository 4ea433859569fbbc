"""The whole `landtally update` command against other simulators: python benchmarks/update_speed.py [FOLDER]

A FOLDER keeps the generated inputs for profiling.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import landtally
from landtally.io.cogs import write_cogs
from landtally.methods.scenes.landscape import generate_scene, systematic_pixels
from measure import command_cost, print_machine, print_table, warm_up
from peers import peers_on

SIZE, METHODS = 2048, ("calibrated", "cokriging")
# The soft data, the reference points, the realizations, and further flags.
CASES = {
    "Main": ("probabilities.tif", "reference.csv", 200, []),
    "From a class map": ("map.tif", "reference.csv", 200, []),
    "20 classes, from a class map": ("map20.tif", "reference20.csv", 200, []),
    "500 points": ("probabilities.tif", "sparse.csv", 200, []),
    "A fresh order for each of 8 realizations": (
        "probabilities.tif",
        "reference.csv",
        8,
        ["--realizations-per-order", 1],
    ),
    "400 realizations": ("probabilities.tif", "reference.csv", 400, []),
}


def main(folder):
    rng = np.random.default_rng(0)
    scene = generate_scene(SIZE, rng)
    rows, cols = systematic_pixels(scene.truth.shape, 0.05, rng)
    scene.points(rows, cols).to_csv(folder / "reference.csv", index=False)
    classified = landtally.classify(scene.image, scene.points(*scene.random_pixels(7000, rng)))
    write_cogs({folder / f"{name}.tif": classified[name] for name in ("map", "probabilities")})
    scene.points(*scene.random_pixels(500, rng)).to_csv(folder / "sparse.csv", index=False)
    split = np.add.outer(np.arange(SIZE) // 50, np.arange(SIZE) // 70) % 3 * 7  # each class in three, by region
    many = [
        np.minimum(classes + split, 20).astype(np.uint8)
        for classes in (landtally.open_raster(folder / "map.tif").values, scene.truth.values)
    ]
    write_cogs({folder / "map20.tif": scene.truth.copy(data=many[0]).drop_attrs(deep=False)})
    scene.points(rows, cols).assign(**{"class": many[1][rows, cols]}).to_csv(folder / "reference20.csv", index=False)
    warm_up(folder)

    print_machine()
    peers = peers_on(scene.truth.values, rows, cols)
    rates = {name: measure() for name, measure in peers.items()}
    print_table(["Peer", "Pixel-realizations per CPU second"], [(name, f"{rate:,.0f}") for name, rate in rates.items()])
    fastest = max(rates, key=rates.get)

    def rows_of(cases):
        """A shared machine's speed drifts, so each case is set against the peer's better run before or after it."""
        before = rates[fastest]
        for case in cases:
            soft, points, realizations, flags = CASES[case]
            command = "update", folder / soft, "--reference", folder / points, "--realizations", realizations, *flags
            costs = {m: command_cost(*command, "--method", m, "--workers", 1, "-o", folder / "out") for m in METHODS}
            after = peers[fastest]()
            peer, before = max(before, after), after
            for method, cost in costs.items():
                rate = SIZE**2 * realizations / cost.cpu
                figures = f"{cost.cpu:.1f}", f"{rate / 1e6:.3g}", f"{peer:,.0f}", f"{rate / peer:,.0f}"
                yield case, method, *figures, f"{cost.peak_gb:.2f}"

    headings = ["Case", "Method", "CPU seconds", "Million per second", fastest, f"× {fastest}", "Peak GB"]
    print_table(headings, rows_of(["Main", "Main", *CASES]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
