import pytest

from benchmarks import datasets, objects

NAMES = ["milk", "dinosaur"]


@pytest.fixture(scope="module")
def cases(data):
    return datasets.objects(data)


@pytest.mark.parametrize("name", NAMES)
def test_a_real_object_is_found_from_random_poses(cases, name):
    model, scene, truth = cases[name]
    for result, pose in objects.trials(model, scene, noise=0.002, count=4):
        assert result.ok
        assert objects.is_found(pose, truth, model)


@pytest.mark.parametrize("name", NAMES)
def test_an_absent_object_is_never_ok(cases, name):
    scenes = objects.scenes_without(name, cases)
    results = [r for scene in scenes for r, _ in objects.trials(cases[name][0], scene, 0.002, 2)]
    assert not any(result.ok for result in results)
    assert any("absent" in result.reason for result in results)
