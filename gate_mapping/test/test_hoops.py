"""A hoop's measurement tells its position, and nothing else."""

from dataclasses import replace

import numpy as np

from gate_mapping.mapper import Mapper
from gate_mapping.odometry.corners import is_usable
from racing_common.gate import Shape
from racing_common.gate_pose import NO_HEADING
from racing_common.signals import GateMeasurements


def test_a_hoop_is_moved_but_not_turned_and_never_taken_for_a_square_gate(bench):
    hoop, square = replace(bench.gate(6, 0), shape=Shape.ROUND), bench.gate(6, 1.9)
    mapper, true = Mapper(bench.mission(hoop, square)), bench.gate(6, 1.0, yaw_deg=20)
    for stamp in np.arange(40) / 30:
        state = bench.state(stamp)
        seen = bench.see(true, state)
        seen = replace(seen, variance=np.append(seen.variance[:3], NO_HEADING))
        mapper.add_odometry(state)
        mapper.add_measurements(GateMeasurements(stamp, (seen,)))
    gate_map = mapper.estimate()
    np.testing.assert_allclose(gate_map.poses[0], [6, 1, 2, 0], atol=0.1)
    assert gate_map.covariances[0, 3, 3] > 0.1**2
    assert gate_map.last_seen[1] == -np.inf
    assert not is_usable(seen)
