"""A demonstration with one mistake in it must be told that mistake, and no other."""

from dataclasses import replace

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.geometry import UP, quaternion_from_euler, to_spherical
from racing_common.mission import load_settings, load_vehicle
from racing_common.signals import GateMeasurement, GateMeasurements, State
from racing_replay.demonstrations import CheckedDemonstration

VEHICLE, SETTINGS = load_vehicle(), load_settings().mapping
MOUNT = VEHICLE.camera.mount


def walking(t):
    """Weaves along x at 2 m/s, 1.2 m up, and looks where it goes."""
    position = np.array([2 * t, np.sin(1.5 * t), 1.2])
    velocity = np.array([2, 1.5 * np.cos(1.5 * t), 0])
    heading = quaternion_from_euler(yaw=np.arctan2(velocity[1], velocity[0]))
    return State(t, position, heading, velocity, np.zeros(3))


GATES = [walking(t).position for t in (np.pi, 7 * np.pi / 3)]


def surveyed(mount=MOUNT, late=0.0, scale=1.0, zoom=1.0, origin=0.0, blind=False, **options):
    rng = np.random.default_rng(0)
    demonstration = CheckedDemonstration(VEHICLE, SETTINGS, (1.5, 1.5), **options)
    for tick in range(450):
        state, found = walking(tick / 50), []
        demonstration.add_odometry(replace(state, position=state.position - origin * UP))
        for gate in [] if blind else GATES:
            optical = (
                (gate - state.position) @ state.rotation - mount.position
            ) @ mount.body_from_optical
            if optical[2] > 1 and np.abs(optical[:2]).max() < 1.2 * optical[2]:
                body = MOUNT.body_from_optical @ (optical * (1, 1, 1 / zoom) / scale)
                mean = np.append(to_spherical(body), -np.arctan2(*state.velocity[1::-1]))
                sigma = np.array([0.02 * mean[0], 0.005, 0.005, 0.05])
                found.append(
                    GateMeasurement(
                        rng.normal(mean, sigma), sigma**2, 1.0, np.zeros(2), np.ones((4, 3))
                    )
                )
        if tick % 3 == 0:
            demonstration.add_measurements(GateMeasurements(state.stamp + late, tuple(found)))
    return demonstration.surveyed_track("walk")


def told(**mistake):
    try:
        return "\n".join(surveyed(**mistake).warnings)
    except InputError as error:
        return str(error)


def test_a_sound_demonstration_gets_no_advice():
    assert told() == ""


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"late": 0.14}, "stamped about 0.14 s too late"),
        ({"late": 30.0}, "no image has odometry at its stamp"),
        ({"mount": replace(MOUNT, roll_deg=180)}, "roll_deg of about 180, not 0"),
        ({"mount": replace(MOUNT, tilt_deg=0)}, "tilt_deg of about 0, not 20"),
        ({"scale": 1.6}, "suits a gate size of 2.4"),
        ({"zoom": 1.3}, "focal length seems to be about 1.3"),
        ({"blind": True}, "no gate was detected in any of the 150 images"),
    ],
)
def test_the_mistake_is_named(mistake, words):
    message = told(**mistake)
    assert words in message
    assert ("gate size" in message) == ("scale" in mistake)


def test_a_start_in_the_hand_is_named_and_can_be_given():
    message = told(origin=1.2)
    assert "begins in motion" in message and "under the floor" in message
    assert "--start-height" in message and "gate size" not in message
    mended = surveyed(origin=1.2, start_height=1.2)
    assert mended.warnings == ()
    np.testing.assert_allclose([gate.position for gate in mended.track.gates], GATES, atol=0.1)
