"""Lets any benchmark score a data set with a model that was fitted without it."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from pathlib import Path

from trivoc_ros.verdict_model import Model, model, read_plane, using

FOLDER = Path("results/verdict")
KITCHEN, KITTI = "7-scenes-redkitchen", "kitti00_street"
# Data sets of one site are left out of a fit together. So are the few scans of small objects.
SITES = {
    "livox_yard": "livox",
    "livox_building": "livox",
    "survey_facade": "handheld",
    "stanford": "milk",
    "rgbd_redkitchen": KITCHEN,
}


def site_of(name: str) -> str:
    return KITTI if name.startswith(("kitti", "outdoor")) else SITES.get(name, name)


def path_without(site: str) -> Path:
    return FOLDER / f"without_{site}.json"


def plane_path_without(site: str) -> Path:
    return FOLDER / f"plane_without_{site}.json"


@cache
def model_without(site: str) -> Model:
    if path_without(site).exists():
        return Model.read(path_without(site))
    if plane_path_without(site).exists():
        return replace(model(), plane=read_plane(plane_path_without(site)))
    if not FOLDER.exists():
        print(f"The shipped model has seen {site}: run benchmarks.verdict first.", file=sys.stderr)
    return model()


def blind_to(name: str) -> AbstractContextManager[None]:
    return using(model_without(site_of(name)))
