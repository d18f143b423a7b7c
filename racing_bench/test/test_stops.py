"""Stops from race pace, a camera that sees nothing, and a slow control rate."""

import numpy as np
import pytest
from flying_field import Field

from racing_common.geometry import norm
from racing_common.signals import Phase
from racing_onboard.plugins import MpcController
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


@pytest.mark.parametrize("source", ["external", "gates"])
def test_black_images_at_pace_end_the_race_at_once_and_softly(source):
    options = {"track": "hall", "vehicle": "racer", "laps": 1, "odometry_source": source}
    flight = Blinded(make_scenario(options))
    referee = flight.log.referee
    while len(referee.pass_times) < 1:
        flight.step()
    while flight.stack.status().phase is Phase.RACE:
        flight.step()
    assert flight.now - referee.pass_times[0] < 0.55
    flight.run()
    assert (referee.outcome, len(referee.pass_times)) == (Outcome.LANDED_EARLY, 1)
    assert "gone blank" in flight.stack.status().reason


@pytest.mark.parametrize("controller", ["mpc", "test_stops:Wrapper"])
def test_a_race_is_flown_with_everything_at_40_hz(tmp_path, controller):
    (tmp_path / "bend.yaml").write_text(BEND)
    options = {"planner": "racing", "controller": controller, "speed": 12}
    field = Field(tmp_path / "bend.yaml", thrust_scale=0.9, period=0.025, **options).take_off()
    control, errors, concerns = field.stack.control, [], set()
    while field.phase == "race":
        field.step()
        errors.append(control.supervisor.tracking_error)
        concerns.add(control.concern(field.now))
        field.stack.guard.command(field.now + 0.0251)  # as just before the next command
        assert not field.stack.guard.is_steering
    assert (field.stack.status().reason, concerns) == ("finished", {None})
    assert max(errors) < 0.3
    assert control.tracking.ticks.period == pytest.approx(0.025)


class Wrapper:
    def __init__(self, mission):
        self.command = MpcController(mission).command


class Blinded(Lockstep):
    def capture(self):
        stamp, image = super().capture()
        return stamp, image * (len(self.log.referee.pass_times) < 1)
