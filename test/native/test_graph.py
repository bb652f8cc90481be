import numpy as np
import pytest
from scipy.spatial.distance import cdist

from trivoc_ros.geometry import apply
from trivoc_ros.native import kernels
from trivoc_ros.result import Stopwatch
from trivoc_ros.solver.fast import MatchGraph
from trivoc_ros.solver.fit import fit_triad
from trivoc_ros.solver.paper import build_consistency_matrix
from trivoc_ros.synthetic.matches import random_pose
from trivoc_ros.synthetic.scenes import upright_pose

# Around the widths of a word and of a vector.
SIZES = [1, 2, 3, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 128, 129, 577]
IDENTITY = np.eye(4, 3)


def random_graph(count, threads=2):
    pairs = np.random.default_rng(count).uniform(-2, 2, (count, 6))
    return pairs, kernels.Graph(pairs, np.zeros(6), 1.0, 0.5, 1.0, threads)


def bits_of(graph):
    return np.unpackbits(graph.bits().view(np.uint8), axis=1, bitorder="little").astype(bool)


@pytest.mark.parametrize("count", SIZES)
def test_graph_is_algorithm_1_without_short_edges(count):
    pairs, graph = random_graph(count)
    a, b = cdist(pairs[:, :3], pairs[:, :3]), cdist(pairs[:, 3:], pairs[:, 3:])
    expected = build_consistency_matrix(pairs[:, :3], pairs[:, 3:], 0.5) & (a > 1) & (b > 1)
    bits = bits_of(graph)
    clear = np.minimum.reduce([abs(abs(a - b) - 0.5), abs(a - 1), abs(b - 1)]) > 1e-5
    assert np.array_equal(bits[:, :count][clear], expected[clear])
    assert not bits[:, count:].any()
    assert np.array_equal(graph.votes(), bits.sum(axis=1))
    first = bits[:, :count][bits.argmax(axis=1)]
    shared = (bits[:, :count] & first).sum(axis=1)
    assert np.array_equal(graph.shared_votes(np.arange(count), 1), shared)
    assert np.array_equal(graph.twins(), ((a <= 1) & (b <= 1)).sum(axis=1))


@pytest.mark.parametrize("count", SIZES)
def test_scores_match_numpy(count):
    pairs, graph = random_graph(count)
    weights = np.linspace(0.2, 1, count)
    graph.weigh(weights)
    near = cdist(pairs[:, :3], pairs[:, 3:])
    bell = np.maximum(1 - near.diagonal() ** 2 / 4, 0) ** 4 * weights
    assert graph.agreement(IDENTITY[None])[0] == pytest.approx(bell, abs=1e-5)
    assert graph.polish(IDENTITY[None], 0, 1)[1][0] == pytest.approx(bell.sum(), abs=count / 4096)
    assert np.array_equal(graph.inliers(IDENTITY), near.diagonal() < 1)


@pytest.mark.parametrize("count", SIZES[2:])
def test_every_anchor_finds_the_pose_of_exact_matches(count):
    rng = np.random.default_rng(count)
    source, truth = rng.uniform(-50, 50, (count, 3)), random_pose(rng)
    pairs = np.hstack([source, apply(truth, source)])
    graph = kernels.Graph(pairs, np.zeros(6), 1.0, 0.5, 1.0, 2)
    poses, scores = graph.expand(np.arange(count), 4, 3, 100, 2, 0, 0.7, 2)
    assert np.abs(poses - truth[:3].T).max() < 1e-3
    assert scores == pytest.approx(graph.votes() + 1, rel=1e-3)
    assert kernels.residuals(truth, pairs + np.array([0, 0, 0, 3, 0, 4])) == pytest.approx(5)
    assert len(kernels.distinct(poses, scores, np.eye(3) * 800, 1.0, 5)) == 1


def most_voted(links, members, count, most_ranked):
    rows = np.flatnonzero(members)
    rows = rows[:: len(rows) // most_ranked + 1]
    votes = (links[rows] & members).sum(axis=1)
    return [(rows[i], votes[i]) for i in np.argsort(-votes, kind="stable")[:count]]


def plain_search(pairs, links, anchor, most_ranked, to_beat):
    """The anchor's best pose, with every vote of layers 2 and 3 counted."""
    second, best, best_misses = links[anchor].copy(), (0, IDENTITY), np.zeros(0)
    for b, votes in most_voted(links, second, 4, most_ranked):
        if votes + 2 <= max(to_beat, best[0]):
            break
        third = second & links[b]
        nearby = pairs[[*np.flatnonzero(third), anchor, b]]
        for c, third_votes in most_voted(links, third, 3, most_ranked):
            if third_votes + 3 <= max(to_beat, best[0]):
                break
            pose = fit_triad(pairs[[anchor, b, c], :3], pairs[[anchor, b, c], 3:])
            misses = np.linalg.norm(apply(pose, nearby[:, :3]) - nearby[:, 3:], axis=1)
            score = (np.maximum(1 - misses**2 / 4, 0) ** 4).sum()
            if score > best[0]:
                best, best_misses = (score, pose[:3].T), misses
        second[b] = False
    return best[1] if (best_misses < 1).sum() >= 3 else None


@pytest.mark.parametrize("count", [33, 129, 577])
@pytest.mark.parametrize(("most_ranked", "to_beat"), [(1000, 0), (1000, 8.5), (20, 0), (20, 30)])
def test_votes_left_uncounted_change_no_pose(count, most_ranked, to_beat):
    pairs, graph = random_graph(count)
    links = bits_of(graph)[:, :count]
    anchors = np.arange(20)
    poses, scores = graph.expand(anchors, 4, 3, most_ranked, 0, to_beat, count, 2)
    for anchor, pose, score in zip(anchors, poses, scores, strict=True):
        expected = plain_search(pairs, links, anchor, most_ranked, to_beat)
        if expected is None:
            assert score == 0
        else:
            assert pose == pytest.approx(expected, abs=1e-3)


def test_distinct_measures_how_far_the_points_move():
    turned = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1], [0, 0, 0]])
    poses, scores = np.array([IDENTITY, turned]), np.array([1, 2])
    along_x, along_z = np.diag([1, 0, 0]), np.diag([0, 0, 1])
    assert kernels.distinct(poses, scores, along_x, 1.4, 5).tolist() == [1, 0]
    assert kernels.distinct(poses, scores, along_x, 1.5, 5).tolist() == [1]
    assert kernels.distinct(poses, scores, along_z, 0.1, 5).tolist() == [1]


def test_bad_arguments_raise_and_do_not_crash():
    _, graph = random_graph(10)
    with pytest.raises(ValueError, match="out of range"):
        graph.expand(np.array([10]), 4, 3, 100, 2, 0, 0.7, 1)
    with pytest.raises(ValueError, match="one weight"):
        graph.weigh(np.ones(9))
    with pytest.raises(ValueError, match="rows of 6"):
        kernels.residuals(np.eye(4), np.ones((4, 5)))


def test_in_the_plane_two_layers_find_the_pose_and_never_its_mirror_image():
    rng = np.random.default_rng(0)
    source = rng.uniform(-40, 40, (400, 2)) @ [1, 1j]
    turn, target = np.exp(0.7j), rng.uniform(-40, 40, (400, 2)) @ [1, 1j]
    target[:12], target[12:60] = turn * source[:12] + 5, source[12:60].conj()
    turns = np.exp(2j * np.pi * rng.random(400))
    turns[:12] = turn
    pairs = np.column_stack(
        [source.real, source.imag, 0 * source.real, target.real, target.imag, 0 * source.real]
    )
    graph = MatchGraph(pairs, 0.5, 2)
    graph.keep_turns(turns)
    poses, _ = graph.search(3, lambda _: 0, 400, Stopwatch())
    assert poses[0] == pytest.approx(upright_pose(5, 0, 0, 0.7), abs=1e-3)
    assert (poses[:, 2, 2] > 0.999).all()
