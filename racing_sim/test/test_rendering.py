from contextlib import closing

import numpy as np

from racing_common.camera import Camera, Mount
from racing_common.geometry import UP, quaternion_from_euler
from racing_common.signals import State
from racing_sim.layouts import random_track
from racing_sim.rendering import CameraRenderer


def test_a_renderer_that_is_dropped_unclosed_leaves_the_others_alone():
    track = random_track(np.random.default_rng(0), 5)
    attitude = quaternion_from_euler(yaw=track.start_yaw)
    state = State(0.0, track.start_position + UP, attitude, np.zeros(3), np.zeros(3))
    dropped = CameraRenderer(track, Camera.pinhole(64, 48), Mount(), 0)
    with closing(CameraRenderer(track, Camera.pinhole(64, 48), Mount(), 1)) as kept:
        before = kept.render(state)
        del dropped
        assert np.array_equal(kept.render(state), before)
