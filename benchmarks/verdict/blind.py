"""Lets any benchmark score a data set with a model that was fitted without it."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from pathlib import Path

from benchmarks.report import caveat
from trivoc_ros.verdict_model import Model, model, read_plane, read_track, using

FOLDER = Path("results/verdict")
KITCHEN, KITTI, GENERATED = "7-scenes-redkitchen", "kitti00_street", "generated"
# Data sets of one site are left out of a fit together. So are the few scans of small objects.
SITES = {
    "livox_yard": "livox",
    "livox_building": "livox",
    "survey_facade": "handheld",
    "stanford": "milk",
    "rgbd_redkitchen": KITCHEN,
}


def site_of(name: str) -> str:
    if name.startswith(GENERATED):
        return GENERATED
    return KITTI if name.startswith(("kitti", "outdoor")) else SITES.get(name, name)


def path_without(site: str) -> Path:
    return FOLDER / f"without_{site}.json"


def plane_path_without(site: str) -> Path:
    return FOLDER / f"plane_without_{site}.json"


def track_path_without(site: str) -> Path:
    return FOLDER / f"track_without_{site}.json"


@cache
def model_without(site: str) -> Model:
    blind = Model.read(path_without(site)) if path_without(site).exists() else model()
    if plane_path_without(site).exists():
        blind = replace(blind, plane=read_plane(plane_path_without(site)))
    if track_path_without(site).exists():
        blind = replace(blind, track=read_track(track_path_without(site)))
    if not FOLDER.exists():
        caveat("with the shipped model, which has seen these sites", "run benchmarks.verdict first")
    elif not (
        path_without(site).exists() or plane_path_without(site).exists() or site == GENERATED
    ):
        caveat(
            "with the shipped search, which has seen these sites", "run benchmarks.verdict first"
        )
    return blind


def blind_to(name: str) -> AbstractContextManager[None]:
    return using(model_without(site_of(name)))
