"""Replaying a recording from a program, as `trivoc replay` does."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from trivoc_ros.clouds.options import FileOptions
from trivoc_ros.errors import InputError
from trivoc_ros.evaluation.run import Run, RunLog
from trivoc_ros.files.inputs import Input, map_input, recording_input
from trivoc_ros.files.parameters import PRESETS
from trivoc_ros.files.units import Scale
from trivoc_ros.geometry import as_transform
from trivoc_ros.messages.recordings import open_recording
from trivoc_ros.modes.registry import TOPICS
from trivoc_ros.modes.settings import Settings, stored_parameters
from trivoc_ros.modes.slam import map_files_of
from trivoc_ros.modes.stretch import Stretch
from trivoc_ros.modes.suited_replay import Choices, SuitedReplay, named_topics
from trivoc_ros.options import unknown_name

TOPIC_KEYWORDS = [f"{name}_topic" for name in TOPICS]


def replay(
    bag: str | os.PathLike[str],
    *,
    preset: str | None = None,
    params_file: str | os.PathLike[str] | None = None,
    node_name: str = "trivoc",
    start: float | None = None,
    end: float | None = None,
    mounting: ArrayLike | None = None,
    tf_topic: str | None = None,
    **parameters: Any,
) -> Run:
    """Run a mode of the node over a bag or a folder of scans. It prints nothing.

    The keywords are the flags of `trivoc replay`: the node's parameters, and topics such as
    `scan_topic`. `mounting` is a 4x4.
    """
    known, notes = [*Settings.specs(), *TOPIC_KEYWORDS], list[str]()
    if unknown := [name for name in parameters if name not in known]:
        raise InputError(unknown_name(unknown[0], known))
    if preset not in (None, *PRESETS):
        raise InputError(f"preset must be one of {', '.join(PRESETS)}, not {preset!r}.")
    typed = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in parameters.items()
        if value is not None and name not in TOPIC_KEYWORDS
    }
    topics, asked = named_topics(parameters)
    file = None if params_file is None else Path(params_file).expanduser()
    values = stored_parameters(
        preset, file, node_name, next(iter(topics.values()), ""), notes.append
    )
    values |= asked | typed
    pose = None if mounting is None else as_transform(mounting, "mounting")
    choices = Choices(topics, tf_topic, pose, Stretch.of(start, end))
    path, settings, log = Path(bag).expanduser().absolute(), Settings().changed(values), RunLog()
    if settings.mode == "slam":
        map_files_of(settings).check((), [*inputs_of(path, settings), file])
    with open_replay(path, values, choices, notes.append) as player:
        for outcome in player.outcomes(notes.append):
            notes += [outcome.warning] * bool(outcome.warning)
            log.add(outcome)
    notes += player.mode.finish()
    return log.run(path, player.mode.settings.mode, player.left_out, tuple(notes))


@contextmanager
def open_replay(
    path: Path, values: dict[str, Any], choices: Choices, warn: Callable[[str], None]
) -> Iterator[SuitedReplay]:
    """`values` are the node's parameters that the user chose."""
    settings = Settings().changed(values)
    options = FileOptions.of(settings.subset(FileOptions))
    name = "target_scale" if settings.source_file else "source_scale"  # the recording's side
    with open_recording(path, warn, scale=Scale(getattr(options, name), name)) as bag:
        yield SuitedReplay(bag, values, settings, choices, warn)


def inputs_of(path: Path, settings: Settings) -> list[Input | str]:
    """What a replay reads, and so must not write."""
    maps = [map_input(settings.map_file)] if settings.map_file else []
    return [recording_input(path), *maps, settings.source_file, settings.target_file]
