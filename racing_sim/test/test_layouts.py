"""Random tracks."""

import numpy as np
import pytest

from racing_common.formats.document import parse_document
from racing_common.formats.track_file import dump_track, parse_track
from racing_sim.layouts import displaced, enclosed, small_room_track


@pytest.mark.parametrize("seed", range(10))
def test_small_room_tracks_keep_their_bounds(seed):
    rng = np.random.default_rng(seed)
    track = small_room_track(rng, 6 + seed % 5)
    ground = np.array([gate.position[:2] for gate in track.gates])
    legs = np.linalg.norm(ground - np.roll(ground, 1, axis=0), axis=1)
    assert legs.min() >= 2.5
    assert legs.max() <= 4
    corners = np.vstack([gate.corners() for gate in track.gates])
    assert (np.ptp(corners[:, :2], axis=0) <= (12, 8)).all()
    assert any(a.normal @ b.normal > 0.9999 for a in track.gates for b in track.gates if a is not b)
    world = displaced(enclosed(track, 1.0), 0.5, rng)
    assert parse_track(parse_document(dump_track(world), "world.yaml"), 0.27).room is not None
