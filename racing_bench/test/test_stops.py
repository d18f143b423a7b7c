"""Stops from race pace, and a camera that keeps its stamps but sees nothing."""

import numpy as np
import pytest
from flying_field import Field

from racing_common.geometry import norm
from racing_sim.lockstep import Lockstep
from racing_sim.referee import Outcome
from racing_sim.scenario import make_scenario

# A left turn at speed. Braking in a straight line from within it runs into the outer wall.
BEND = """
format: 2
name: bend
closed: false
start: {position: [0, 0, 0], yaw_deg: 0}
gate_size: [1.5, 1.5]
room: {corners: [[-3, -3], [20, -3], [20, 30], [-3, 30]], ceiling: 6}
gates:
  - {position: [10, 0, 2], yaw_deg: 0}
  - {position: [17.5, 7, 2], yaw_deg: 90}
  - {position: [16, 22, 2], yaw_deg: 100}
"""


@pytest.mark.parametrize("fault", ["stall", "death", "odometry"])
def test_a_stop_in_a_fast_bend_touches_nothing(tmp_path, fault):
    (tmp_path / "bend.yaml").write_text(BEND)
    field, places = Field(tmp_path / "bend.yaml", planner="racing", vibration=2.0).take_off(), []
    field.run(5, until=lambda: field.position[0] > 11)
    assert norm(field.velocity) > 11
    control, ends = field.stack.control, field.time + (0.2 if fault == "stall" else 99)
    if fault == "odometry":
        field.has_odometry = False
    else:
        is_due = control.is_due
        control.is_due = lambda now: field.time > ends and is_due(now)
    field.run(4, until=lambda: places.append(field.position) or norm(field.velocity[:2]) < 1)
    track, places = field.stack.mission.track, np.array(places)
    assert norm(field.velocity[:2]) < 1
    assert track.free_distance(places).min() > field.vehicle.radius
    assert min(frame.clearance(places).min() for frame in track.frames) > field.vehicle.radius
    assert places[:, 2].min() > 0.5


class Blinded(Lockstep):
    def capture(self):
        stamp, image = super().capture()
        return stamp, image * (len(self.log.referee.pass_times) < 1)


def test_black_images_slow_the_race_and_then_end_it():
    flight = Blinded(make_scenario({"track": "hall", "vehicle": "upboard", "laps": 1}))
    limits = set()
    while flight.log.referee.outcome is None and len(flight.log.referee.pass_times) <= 4:
        flight.step()
        limits.add(flight.stack.control.health.speed_limit().speed)
    flight.simulator.close()
    assert flight.log.referee.outcome is Outcome.LANDED_EARLY, flight.log.events
    assert min(limits) <= 3
    assert "are not found" in flight.stack.status().reason
