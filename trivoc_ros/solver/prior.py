"""What the caller knows of the pose beforehand: a guess, gates around it, and which way is up."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from trivoc_ros.errors import InputError
from trivoc_ros.geometry import Array, apply, as_transform, invert, squared_norms
from trivoc_ros.plane import flattened
from trivoc_ros.solver.options import SearchOptions


@dataclass(frozen=True, eq=False)
class Prior:
    """Angles are in radians. The default knows nothing and admits every pose."""

    guess: Array | None = None
    max_translation: float = math.inf
    max_rotation: float = math.pi
    ups: tuple[Array, Array] | None = None  # unit vectors in the source and in the target
    max_tilt: float = math.pi

    @classmethod
    def of(cls, guess: ArrayLike | None, options: SearchOptions) -> Prior:
        if guess is None and options.gated:
            raise InputError(
                "max_translation and max_rotation_degrees are measured from initial_guess; give"
                " one, such as np.eye(4)."
            )
        return cls.around(None if guess is None else as_transform(guess, "initial_guess"), options)

    @classmethod
    def around(cls, guess: Array | None, options: SearchOptions) -> Prior:
        """As `of`, for a checked guess. Without one the gates are passed over."""
        prior = cls(guess)
        if guess is not None and options.gated:
            turn = math.radians(options.max_rotation_degrees or 180)
            prior = cls(guess, options.max_translation or math.inf, turn)
        given = (options.source_up or options.target_up, options.target_up or options.source_up)
        if given[0] is None:
            return prior
        source_up, target_up = (np.array(up) / np.linalg.norm(np.array(up)) for up in given)
        tilt = math.radians(options.max_tilt_degrees)
        return replace(prior, ups=(source_up, target_up), max_tilt=tilt)

    @property
    def gated(self) -> bool:
        """Whether there are gates around the guess."""
        return self.max_translation < math.inf or self.max_rotation < math.pi

    @property
    def restricts(self) -> bool:
        return self.gated or self.ups is not None

    def without_guess(self) -> Prior:
        return Prior(ups=self.ups, max_tilt=self.max_tilt)

    def in_plane(self) -> Prior:
        return replace(self, guess=None if self.guess is None else flattened(self.guess))

    def seen_from(self, motion: Array) -> Prior:
        """The same prior for a target frame that `motion` maps the present one into."""
        guess = None if self.guess is None else motion @ self.guess
        ups = None if self.ups is None else (self.ups[0], motion[:3, :3] @ self.ups[1])
        return replace(self, guess=guess, ups=ups)

    def admits(self, transforms: Array) -> Array:
        """Mask of the (K, 4, 4) poses that are inside every gate."""
        inside = np.ones(len(transforms), bool)
        if self.guess is not None and self.restricts:
            offsets = transforms[:, :3, 3] - self.guess[:3, 3]
            traces = (transforms[:, :3, :3] * self.guess[:3, :3]).sum(axis=(1, 2))
            inside &= squared_norms(offsets) <= self.max_translation**2
            inside &= (traces - 1) / 2 >= math.cos(self.max_rotation) - 1e-9
        if self.ups is not None:
            cosines = transforms[:, :3, :3] @ self.ups[0] @ self.ups[1]
            inside &= cosines >= math.cos(self.max_tilt) - 1e-9
        return inside

    def reachable(self, matches: Array, threshold: float) -> Array:
        """Mask of the (N, 6) matches that some admitted pose could make inliers."""
        if self.guess is None:
            return np.ones(len(matches), bool)
        swing = chord(self.max_rotation) * np.sqrt(squared_norms(matches[:, :3]))
        misses = np.sqrt(squared_norms(apply(self.guess, matches[:, :3]) - matches[:, 3:]))
        mask: Array = misses <= self.max_translation + swing + threshold
        return mask

    def within_reach(self, source: Array, target: Array) -> Array:
        """Mask of the `target` points that an admitted pose could bring some `source` point to."""
        if self.guess is None:
            return np.ones(len(target), bool)
        reach = math.sqrt(squared_norms(source).max()) + self.max_translation
        mask: Array = squared_norms(apply(invert(self.guess), target)) <= reach**2
        return mask

    def rises(self, matches: Array) -> Array:
        """How much each match climbs. With no tilt, all true matches climb the same."""
        if self.ups is None:
            return np.zeros(len(matches))
        rises: Array = np.einsum("ij,j->i", matches, np.append(-self.ups[0], self.ups[1]))
        rises -= np.median(rises)
        return rises

    def notes(self, trusted: bool) -> list[str]:
        """A reminder, for a refusal, that the gates may be its cause."""
        return ["Poses outside the prior's gates were left out."] * (self.restricts and not trusted)


def chord(angle: float) -> float:
    """How far a turn by `angle` can move a point at unit distance."""
    return 2 * math.sin(angle / 2)
