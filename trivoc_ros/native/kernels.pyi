"""The C++ kernels. Long ones release the GIL. All give the same bits for any number of threads.

A packed pose is (4, 3): the columns of the rotation, then the translation.
"""

from typing import Any, TypeAlias

from numpy.typing import ArrayLike, NDArray

_Array: TypeAlias = NDArray[Any]

def instruction_set() -> str:
    """The code path in use: portable, avx2 or avx512."""

def moved(transform: _Array, points: _Array) -> _Array:
    """(N, 3) points after the affine map of a 3x4 or 4x4, in float64."""

def joined(left: _Array, right: _Array, rows: _Array | None = None) -> _Array:
    """(N, 6): some rows, or all, of two (N, 3) tables side by side. float32 if both are."""

def moved_along(path: _Array, points: _Array, shares: _Array) -> _Array:
    """(N, 3) points, each moved by the blend of (K, 4, 4) poses at its share of the way."""

def integrals(times: _Array, samples: _Array, anchor: int) -> _Array:
    """(N, 24) for (N, 6) rates and forces, from row `anchor` on and back, and on its axes.

    A row is the rotation, its integral, and the velocity and shift that the forces have given.
    """

def squared_norms(vectors: _Array) -> _Array:
    """Of (N, 3) vectors, in float32 if they are and otherwise in float64."""

def polar(points: _Array, viewpoint: _Array, axes: _Array) -> _Array:
    """(3, N) float32: the azimuth, elevation and range of `(points - viewpoint) @ axes`."""

def rigid(rotation: ArrayLike, translation: ArrayLike, /) -> _Array: ...
def invert(transform: _Array, /) -> _Array: ...
def nearest_rotation(matrix: _Array, /) -> _Array:
    """To its top left 3x3, by Horn's quaternion, which is never a reflection."""

def rotation_by(vector: ArrayLike, /) -> _Array:
    """The 3x3 rotation for a rotation vector."""

def rotation_vector(transform: _Array, /) -> _Array: ...
def displacement(pose: _Array, reference: _Array, /) -> _Array:
    """From `reference` to `pose`, in a covariance's terms: a shift, and a turn on fixed axes."""

def move_covariance(covariance: _Array, lever: _Array, /) -> _Array:
    """The covariance of the point `lever` away on the same rigid body, on the same fixed axes."""

def solve(matrix: _Array, sides: _Array, /) -> _Array:
    """As `np.linalg.solve`, for one matrix of up to 8x8."""

def spread_rows(count: int, most: int, /) -> _Array:
    """One row from each of `most` even parts of `count`, at golden-ratio steps within them."""

def eigen(matrices: _Array) -> tuple[_Array, _Array]:
    """As `np.linalg.eigh`, for one matrix of up to 8x8 or a stack of them."""

def least_shares(parts: _Array, wholes: _Array) -> _Array:
    """For two stacks of quadratic forms, the least ratio of one to the other in any direction."""

def on_surface(found: _Array, touching: float, level: float, cosine: float) -> _Array:
    """Mask of the (M, 6) contacts whose distance and height are less, and whose cosine is more."""

def hold(
    probes: _Array,
    worth: _Array,
    in_plane: bool,
    cosine: float,
    found: _Array | None = None,
    on: _Array | None = None,
    pose: _Array | None = None,
    block: float = 1,
    far: float = ...,
) -> dict[str, Any]:
    """The fields of `alignment.constraint.Hold`, for the probes' own shape.

    With the contacts that were `found` under `pose`, it is for those `on` the other surface.
    """

def matched_shares(
    probes: _Array, matched: _Array, counted: _Array, in_plane: bool, few: float
) -> _Array:
    """For each of (K, N) masks, the least share of its probes' stiffness that the matched have.

    Every direction has a `few` more, which are matched at the mask's mean rate.
    """

def feet(
    probes: _Array, found: _Array, on: _Array, pose: _Array, own_frame: _Array, other_frame: _Array
) -> tuple[_Array, _Array]:
    """(N, 6): the probes that met a plane, and their feet on it, each mapped by its frame.

    Also which of these are `on`.
    """

def surroundings(
    points: _Array,
    face: _Array,
    sensor: _Array,
    facing: _Array,
    up: _Array,
    around: float,
    clear: float,
) -> tuple[int, tuple[int, int], tuple[int, int]]:
    """How many points are `around` behind all of the rows `face`. Then, for both its sides:

    how many rays at its height end `clear` in front of its plane and within `around` of its edge,
    and how many end `clear` behind that plane.
    """

def depths_past_ends(
    points: _Array, face: _Array, sensor: _Array, rim: float
) -> tuple[float, float]:
    """In the plane: how far behind the rows `face` the first ray ends, `rim` past each end."""

def range_image(
    points: _Array, viewpoint: _Array, axes: _Array, width: float, most: float
) -> dict[str, Any]:
    """The `grid`, `free` and `returns` of a `clouds.sight.RangeImage`.

    Also the points' `ranges`, and the least range `in_front` of each in its pixel. A pixel has
    this `width` at the median range, unless a row would then have over `most`.
    """

def look(
    image: tuple[Any, ...], points: _Array, normals: _Array | None = None
) -> tuple[_Array, _Array]:
    """Masks: of the patches behind which a ray ended, and of the points in empty space."""

def meet(
    tree: Tree,
    moving: tuple[_Array, _Array, _Array],
    fixed: tuple[_Array, _Array, _Array],
    sight: tuple[Any, ...] | None,
    signed: bool,
    rows: _Array,
    poses: _Array,
    limits: _Array,
    threads: int,
) -> _Array:
    """(K, S, 48): under K packed poses, the sums over each of S samples that evidence.py names.

    A cloud is points, normals and descriptors. `rows` are (K, S, M), or (1, S, M) for all poses.
    """

def residuals(transform: _Array, pairs: _Array) -> _Array:
    """The distance from each moved source to its target, for (N, 6) matches, in float64."""

def refit(
    transform: _Array,
    pairs: _Array,
    threshold: float,
    reach: float,
    least_reach: float,
    settled: float,
    most_refits: int,
) -> _Array:
    """The 4x4 after fits with Tukey's weights, which `reach` so many mean residuals."""

def inlier_moments(transform: _Array, pairs: _Array, threshold: float) -> dict[str, Any]:
    """The fields of `solver.fit.Inliers`."""

def line_through(points: _Array, threshold: float, strays: int) -> _Array | None:
    """The direction of a line that all but `strays` of the points are within `threshold` of."""

def distinct(poses: _Array, scores: _Array, scatter: _Array, apart: float, most: int) -> _Array:
    """Rows of the best packed poses that move a cloud with 3x3 `scatter` `apart` (RMS)."""

class Graph:
    """The consistency graph of (N, 6) matches. It works on (pairs - origin) / unit."""

    def __init__(
        self,
        pairs: _Array,
        origin: _Array,
        unit: float,
        tolerance: float,
        shortest: float,
        threads: int,
    ) -> None: ...
    def twins(self) -> _Array:
        """For each match, how many have both ends within `shortest` of its own, itself included."""

    def weigh(self, weights: _Array) -> None:
        """Set the most that each match can add to a score."""

    def standing(
        self,
        pairs: _Array,
        transform: _Array,
        poses: _Array,
        threshold: float,
        unit: float,
        extent: float,
        step: int,
        near_miss: float,
        least_residual: float,
        least_places: float,
    ) -> dict[str, Any]:
        """The fields of `solver.fast.Standing`. `transform` is the first of the packed `poses`.

        The hit rate is measured on every `step`-th source, against all targets.
        """

    def prune(
        self, allowed: _Array, rises: _Array, tolerance: float, slope: float, threads: int
    ) -> None:
        """Cut links to matches not allowed, or whose rises differ by tolerance + slope length."""

    def keep_turns(self, turns: _Array, least_cosine: float, threads: int) -> None:
        """In the plane: cut links whose line turns otherwise than each end's (cosine, sine)."""

    def votes(self) -> _Array:
        """The degree of each match."""

    def shared_votes(self, matches: _Array, tries: int) -> _Array:
        """For each, the most neighbours that it has in common with one of a few neighbours."""

    def bits(self) -> _Array:
        """The matrix, 64 columns to a word."""

    def expand(
        self,
        anchors: _Array,
        second_picks: int,
        third_picks: int,
        most_ranked: int,
        refits: int,
        to_beat: float,
        sure_share: float,
        threads: int,
    ) -> tuple[_Array, _Array]:
        """The best packed pose below each anchor, and its score.

        With no third picks, two matches fix a pose in the plane.
        """

    def polish(self, poses: _Array, refits: int, threads: int) -> tuple[_Array, _Array]:
        """Refit packed poses on all matches; returns as `expand` does."""

    def inliers(self, pose: _Array) -> _Array:
        """Mask of the matches that one packed pose brings within 1."""

    def agreement(self, poses: _Array) -> _Array:
        """(poses, matches): what each match adds to each packed pose's score."""

def lzf_decompress(packed: _Array, size: int) -> _Array:
    """`size` bytes from LZF data. Raises ValueError if it does not hold exactly that many."""

def voxel_grid(
    points: _Array,
    to_cells: _Array,
    sensor: _Array,
    nearest: float,
    farthest: float,
    threads: int = 1,
) -> _Array:
    """Unit-cell centroids after a 4x4 map, without non-finite, zero and out-of-range points."""

def count_voxels(points: _Array, corner: _Array, size: float, threads: int) -> int:
    """How many cells the finite, non-zero points fill: to within 1%, up to two million."""

class VoxelGrid:
    """Unit cells that points are added to, numbered in order of first appearance."""

    def __len__(self) -> int: ...
    def add(self, points: _Array) -> _Array:
        """Each point's cell, or -1 if it is not finite or over 2e9 from the origin."""

    def centroids(self) -> _Array: ...

def compact_groups(
    points: _Array, rows: _Array, cell: float, least: float, widest: float
) -> list[_Array]:
    """Each group of these rows whose cells touch, as places among them, the largest first.

    It has at least `least` points, and its bounding box a diagonal under `widest`.
    """

def nearest_descriptors(queries: _Array, candidates: _Array, threads: int) -> _Array:
    """Each query's nearest row. Values at most 127, norms at most 255."""

def correlate(
    grids: _Array, starts: _Array, patterns: _Array, threads: int
) -> tuple[_Array, _Array]:
    """(runs, 64) twice: the best sum of `grids.flat[start + j + pattern]`, and that pattern's row.

    Values are at most 15.
    """

class Tree:
    """A k-d tree of finite points. Probes are (M, 6): points, then their normals."""

    def __init__(self, points: _Array, threads: int = 1) -> None: ...
    def nearest(self, points: _Array, reach: float, threads: int) -> _Array:
        """The row nearest to each point, or -1 if none is within `reach`."""

    def planes(self, radius: float, wanted: _Array, threads: int, depth: float = 0) -> _Array:
        """(N, 6): normal, variance along it, next least variance, neighbours. 0 if not wanted.

        `depth` is added to each neighbourhood's variance along z.
        """

    def normals(
        self,
        radius: float,
        least_count: float,
        least_width: float,
        in_plane: bool,
        viewpoint: _Array | None,
        points: _Array,
        threads: int,
    ) -> tuple[_Array, _Array, _Array]:
        """As `planes` has them: (N, 3) normals, toward any viewpoint, and (3, N) for the rest.

        Also a mask of the points that had too little within `radius`, and were given twice that.
        """

    def describe(self, normals: _Array, radius: float, threads: int) -> _Array:
        """(2, N, 32) uint8: each point's descriptor with the normals' signs, and without."""

    def contacts(
        self, normals: _Array, probes: _Array, poses: _Array, reach: float, threads: int
    ) -> _Array:
        """(K, M, 6): distance (inf past `reach`), height, cosine of the normals, mean normal.

        A normal's length is its weight in that mean. With one of them zero, the cosine is 1 if the
        other has full length, and otherwise 0.
        """

    def plane_sums(
        self,
        normals: _Array,
        probes: _Array,
        poses: _Array,
        reach: float,
        scale: float,
        least_cosine: float,
        threads: int,
    ) -> _Array:
        """(K, blocks, 8, 8): robustly weighted sums of v v', v = (shift, turn, height, 1)."""

    def descend(
        self,
        normals: _Array,
        probes: _Array,
        poses: _Array,
        stages: _Array,
        information: _Array,
        guess: _Array,
        radius: float,
        damping: float,
        least_cosine: float,
        threads: int,
        slack: float = 0,
    ) -> _Array:
        """Gauss-Newton on those sums, for (K, 4, 4) poses and probes at an RMS `radius`.

        A stage is a reach, a scale, the most steps, the step that ends it, and the weight of a
        prior with this `information` at the pose `guess`. A probe keeps its partner until it has
        moved by `slack`.
        """
