"""The wiring is whole, and every way of running the flight program follows it."""

from dataclasses import replace

import numpy as np
import pytest

from racing_common.bus import Bus
from racing_common.signals import ControllerStatus, Imu, Phase
from racing_common.stage import Stage
from racing_common.wiring import HANDLERS, STAGES
from racing_onboard.options import load_mission
from racing_onboard.stages.gate_odometry import GateOdometryStage
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.lockstep import AircraftStack

FROM_OUTSIDE = {"imu", "source_odometry", "source_state", "camera/image_raw"}
GIVEN = {topic for wiring in STAGES.values() for topic in wiring.gives} | {"stage_fault"}
TAKEN = {topic for wiring in STAGES.values() for topic in wiring.takes}


def test_whatever_a_stage_takes_is_given_by_a_stage_or_a_sensor():
    assert TAKEN - GIVEN == FROM_OUTSIDE
    assert set(HANDLERS) == TAKEN
    assert all(wiring.wakes_on in wiring.takes for wiring in STAGES.values())


def test_every_stage_of_an_aircraft_handles_what_it_takes():
    stages = AircraftStack(load_mission({"vehicle": "racer"}), "px4").bus.stages
    assert set(stages) == {*STAGES, "standby_output"}
    for stage in stages.values():
        assert all(callable(getattr(stage, HANDLERS[topic])) for topic in stage.takes)


def test_whatever_passes_between_stages_has_a_ros_message():
    topics = pytest.importorskip("racing_common.ros.topics", exc_type=ImportError)
    assert set(topics.TOPICS) >= GIVEN & TAKEN


def test_a_stage_is_never_entered_twice_nor_given_its_own_message():
    heard = []

    class Echo(Stage):
        name = "gate_odometry"

        def add_odometry(self, count):
            heard.append(("in", self.sender, count))
            if count:
                self.send("odometry", count - 1)
            heard.append("out")

    bus = Bus({"one": Echo(), "two": Echo()}, lambda *_: None)
    bus.publish("odometry", 2, "one")
    assert heard == [("in", "one", 2), "out", ("in", "two", 1), "out", ("in", "one", 0), "out"]


def test_a_small_step_back_of_the_clock_costs_the_estimator_no_time():
    mission = load_mission({"vehicle": "racer", "odometry_source": "gates"})
    stage, stamps = GateOdometryStage(mission, sensor_axes=True), []
    stage.add_status(replace(ControllerStatus.before_flight(), phase=Phase.RACE, flight=1))
    stage.source.add_imu = lambda imu: stamps.append(imu.stamp)
    for count in range(20):
        stage.add_imu(Imu(0.005 * count - 0.02 * (count > 9), [0, 0, 0], [0, 0, 9.8]))
    assert np.diff(stamps) == pytest.approx(0.005)


def test_a_link_carries_on_when_the_clock_steps_back_on_the_ground():
    stack = AircraftStack(load_mission({"vehicle": "racer"}), "betaflight")
    output, heard = stack.twins[0], []
    output.send = lambda topic, value: heard.append(time) if topic == "link_imu" else None
    for time in np.arange(0, 4, 0.005):
        output.now = time + (100 if time < 3 else 50)
        output.step()
        stack.exchange(time, Radio(), Aircraft(Imu(time, [0, 0, 0], [0, 0, 9.8])))
    assert sum(time > 3 for time in heard) > 30
