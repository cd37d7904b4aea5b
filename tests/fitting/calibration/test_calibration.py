"""Simulated tags with known distortions."""

import tomllib

import msgspec
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtclassify.batch.inputs import Inputs
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.fitting.calibration import estimate
from rtclassify.fitting.calibration.iron import estimate_iron
from rtclassify.recordings.sources import open_recordings

FIELD = np.array([24.0, 0, -40])
HARD = np.array([60.0, -25, 110])
SOFT = np.array([[1.15, 0.08, -0.03], [0.08, 0.9, 0.05], [-0.03, 0.05, 1.0]])
RATE = 10


def turns(pitch, roll, heading=180, count=3000):
    """From the world's frame to the body's, with each angle anywhere within so many degrees."""
    angles = np.random.default_rng(0).uniform(-1, 1, (count, 3)) * [heading, pitch, roll]
    return Rotation.from_euler("zyx", angles, degrees=True)


def magnetometer(turned, soft=SOFT, noise=0.4):
    return turned.apply(FIELD) @ soft + HARD + np.random.default_rng(1).normal(0, noise, (len(turned), 3))


def write(path, **sensors):
    rows = np.hstack(list(sensors.values()))
    header = ",".join(["time", *(sensor + axis for sensor in sensors for axis in "xyz")])
    rows = np.column_stack([np.arange(len(rows)) / RATE, rows])
    np.savetxt(path, rows, "%.5f", ",", header=header, comments="")
    return open_recordings([path])[0]


def applied(settings, sensor, rows):
    affine = msgspec.convert(settings, Calibration).affine_maps()[sensor]
    return rows @ affine[:, :3].T + affine[:, 3]


def degrees_between(ones, others):
    cosines = (ones * others).sum(axis=-1) / np.linalg.norm(ones, axis=-1) / np.linalg.norm(others, axis=-1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


@pytest.mark.parametrize("scale", [1, 1e-6, 700])
def test_iron_is_recovered_through_spikes_and_a_long_rest(scale):
    turned = turns(90, 180)
    readings = np.vstack([magnetometer(turned), magnetometer(turns(1, 1, 1, 30_000))])
    readings[3000::50] += np.random.default_rng(2).normal(0, 300, (600, 3))
    iron = estimate_iron(readings * scale)
    np.testing.assert_allclose(iron.offset / scale, HARD, atol=0.2)
    clean = magnetometer(turned, noise=0)
    assert degrees_between(iron.corrected(clean * scale), turned.apply(FIELD)).max() < 0.5
    assert degrees_between(clean - HARD, turned.apply(FIELD)).max() > 5


@pytest.mark.parametrize("limits", [(0, 0, 0), (0, 0, 180), (3, 3, 180), (90, 0, 0), (10, 10, 10)])
@pytest.mark.parametrize("noise", [0, 2])
def test_too_few_directions_give_nothing(limits, noise):
    assert estimate_iron(magnetometer(turns(*limits, count=600), noise=noise)) is None


def test_some_directions_give_the_offset_alone():
    iron = estimate_iron(magnetometer(turns(30, 30), np.eye(3)))
    assert not iron.has_shape
    np.testing.assert_allclose(iron.offset, HARD, atol=0.5)


def test_the_command_takes_a_crooked_tag_to_the_body_frame(cli, tmp_path):
    active, calm = turns(90, 180, count=200), turns(2, 2, count=400)
    turned = Rotation.concatenate([active, calm])[np.repeat(np.arange(600), RATE)]
    mounting = Rotation.from_euler("yxz", [25, -40, 90], degrees=True)
    shaking = np.where(np.arange(6000) < 2000, 0.05, 0.005)[:, None]
    gravity = (mounting * turned).apply([0, 0, 1]) + np.random.default_rng(3).normal(0, shaking, (6000, 3))
    readings = magnetometer(mounting * turned)
    write(tmp_path / "tag.csv", a=gravity, m=readings)
    result = cli("calibrate", tmp_path / "tag.csv", "--axes", "y,-x,z", "-o", tmp_path / "tag.toml")
    assert not result.stderr
    assert "hard and soft iron" in result.stdout
    settings = msgspec.to_builtins(Inputs(files=[], calibration=tmp_path / "tag.toml").tag_calibration())
    assert np.median(degrees_between(applied(settings, 0, gravity), turned.apply([0, 0, 1]))) < 1
    assert np.median(degrees_between(applied(settings, 1, readings), turned.apply(FIELD))) < 1


def test_a_magnetometer_with_axes_of_its_own_is_noticed(tmp_path):
    turned = turns(90, 180)
    readings = magnetometer(turned) * [1, -1, -1]
    recording = write(tmp_path / "tag.csv", a=turned.apply([0, 0, 1]), m=readings)
    assert "--mag-axes x,-y,-z" in estimate.calibrate(recording, only="magnetometer").doubts[0]
    mended = estimate.calibrate(recording, mag_axes="x,-y,-z", only="magnetometer")
    assert not mended.doubts
    corrected = applied(tomllib.loads(mended.toml()), 1, readings)
    assert np.median(degrees_between(corrected, turned.apply(FIELD))) < 1


@pytest.mark.parametrize(
    ("gravity", "said"),
    [
        (np.tile([1.0, 0, 0.1], (300, 1)), "--axes"),
        (np.tile([0, 0, 1.0], (50, 1)), "needs 10 s"),
        (np.repeat(turns(90, 180, count=100).apply([0, 0, 1]), RATE, axis=0), "no one posture"),
    ],
)
def test_a_tilt_that_cannot_be_known_is_refused(tmp_path, gravity, said):
    with pytest.raises(InputError, match=said):
        estimate.calibrate(write(tmp_path / "tag.csv", a=gravity))


def test_thinning_is_even_and_bounded(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_KEPT", 100)
    kept = estimate.Thinned(1)
    for piece in np.array_split(np.arange(1000.0)[:, None], 37):
        kept.add(piece)
    assert kept.rows[:, 0].tolist() == list(range(0, 1000, 16))


def test_the_real_swordfish_swims_too_level_for_its_magnetometer(real_data):
    found = estimate.calibrate(open_recordings([real_data / "swordfish"])[0])
    assert list(found.settings) == ["rotation"]
    assert "enough directions" in found.doubts[0]
