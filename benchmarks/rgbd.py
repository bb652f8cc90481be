"""Registering real RGB-D frames."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks import datasets
from benchmarks.report import parser, print_machine, print_table, share, timed
from benchmarks.verdict.blind import blind_to
from trivoc_ros import register_rgbd
from trivoc_ros.clouds.options import RgbdOptions
from trivoc_ros.clouds.rgbd_frame import Images, RgbdFrame
from trivoc_ros.files.frames import read_intrinsics
from trivoc_ros.matching.rgbd import register_frames
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.prior import Prior


def rgbd_tables(folder: Path, step: int) -> None:
    settings, camera = RgbdOptions(), read_intrinsics(folder / "camera-intrinsics.txt")
    frame = cache(
        lambda stem: RgbdFrame.of(Images(*datasets.rgbd_frame(stem), camera, None), settings)
    )
    pairs = datasets.listed_pairs(folder / "pairs.csv")[::step]
    results = [
        register_frames(frame(pair.source), frame(pair.target), Prior(), settings, Stopwatch())
        for pair in tqdm(pairs, "RGB-D", leave=False)
    ]
    right = np.array(
        [datasets.INDOOR.accepts(r.transform, p.truth) for r, p in zip(results, pairs, strict=True)]
    )
    ok, wide = np.array([r.ok for r in results]), np.array([p.overlap >= 0.3 for p in pairs])
    rows = [
        [
            label,
            *(
                share((hit & among).sum(), among.sum())
                for hit, among in ((right, rows), (ok, rows & right), (~right, rows & ok))
            ),
        ]
        for label, rows in (("0.3 and above", wide), ("Under 0.3", ~wide), ("All", wide | ~wide))
    ]
    print_table("rgbd.pairs", ["Overlap", "Right", "`ok` among right", "Wrong among `ok`"], rows)
    images = [(*datasets.rgbd_frame(p.source), *datasets.rgbd_frame(p.target)) for p in pairs[:15]]
    milliseconds = np.median([timed(register_rgbd, *pair, camera)[1] for pair in images])
    print_table("rgbd.time", ["Median ms for a pair, from its images"], [[milliseconds]])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--step", type=int, default=1, help="use every Nth RGB-D pair")
    given = arguments.parse_args()
    if not (given.data / "rgbd_redkitchen").is_dir():
        arguments.error(
            f"no rgbd_redkitchen under {given.data}; docs/benchmarks.md gives the layout"
        )
    print_machine()
    with blind_to("rgbd_redkitchen"):
        rgbd_tables(given.data / "rgbd_redkitchen", given.step)


if __name__ == "__main__":
    main()
