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
from measure import command_cost, print_machine, print_table
from peers import peer_rates

SIZE = 2048
CASES = {
    "probabilities": ("probabilities.tif", 200, []),
    "class map": ("map.tif", 200, []),
    "1,000 realizations": ("probabilities.tif", 1000, []),
}


def main(folder):
    rng = np.random.default_rng(0)
    scene = generate_scene(SIZE, rng)
    rows, cols = systematic_pixels(scene.truth.shape, 0.05, rng)
    scene.points(rows, cols).to_csv(folder / "reference.csv", index=False)
    classified = landtally.classify(scene.image, scene.points(*scene.random_pixels(7000, rng)))
    write_cogs({folder / f"{name}.tif": classified[name] for name in ("map", "probabilities")})

    print_machine()
    peers = peer_rates(scene.truth.values, rows, cols)
    print_table(["Peer", "Pixel-realizations per CPU second"], [(name, f"{rate:,.0f}") for name, rate in peers.items()])

    def row(case, soft, realizations, flags):
        common = ["--reference", folder / "reference.csv", "--workers", 1, "-o", folder / "out"]
        cost = command_cost(
            "update", folder / soft, "--realizations", realizations, *common, *flags, repeats=1 + (realizations == 200)
        )
        rate = SIZE**2 * realizations / cost.cpu
        return (
            case,
            f"{cost.cpu:.1f}",
            f"{rate / 1e6:.0f}",
            *(f"{rate / peer:,.0f}" for peer in peers.values()),
            f"{cost.peak_gb:.2f}",
        )

    headings = ["Case", "CPU seconds", "Million per second", *(f"× {name}" for name in peers), "Peak GB"]
    print_table(headings, (row(case, *details) for case, details in CASES.items()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
