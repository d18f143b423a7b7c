"""Each fault of the benchmark, forked from one slow flight; and that its measures can fail."""

import cv2
import pytest

from racing_bench.fault_table import CRASHED, LANDED, RACED_ON, fault_table, follow_up, in_fork
from racing_bench.faults import Fault, FaultyLockstep
from racing_common.link_status import Authority
from racing_common.signals import Command, Phase
from racing_sim.scenario import make_scenario

RECOVERED = {
    *(Fault.ODOMETRY_GAP, Fault.ODOMETRY_JUMPS, Fault.IMU_STOPS, Fault.CAMERA_GAP),
    *(Fault.SOLVER_STUMBLES, Fault.MPC_STALLS, Fault.MPC_SENDS_NAN, Fault.PILOT_TAKES_OVER),
    Fault.CLOCK_STEPS_BACK,
}
ELSEWHERE = {Fault.LENS_IS_COVERED, Fault.BATTERY_EMPTIES}  # they need a longer track


@pytest.fixture(scope="module")
def flight(sprint):
    cv2.setNumThreads(1)  # a pool of threads does not survive a fork
    options = {"track": sprint, "vehicle": "upboard", "speed": 4, "planner": "waypoints"}
    flight = FaultyLockstep(make_scenario(options))
    while flight.simulator.truth.position[0] < 11:
        flight.step()
        assert flight.log.referee.outcome is None
    yield flight
    flight.simulator.close()


@pytest.mark.parametrize(
    "fault", [each for each in Fault if each not in ELSEWHERE], ids=lambda fault: fault.name.lower()
)
def test_each_fault_ends_in_recovery_or_a_landing(flight, fault):
    result = in_fork(lambda: follow_up(flight, fault))
    assert result["ending"] == (RACED_ON if fault in RECOVERED else LANDED), result
    assert result["bad_commands"] == 0
    assert fault in RECOVERED or result["run_on"] < 7


def test_a_takeover_is_not_lost_while_the_standby_waits(flight):
    def phase_after():
        flight.inject(Fault.OUTPUT_DIES)
        flight.pilot.take_over()
        while flight.now < flight.begins + 0.3:
            flight.step()
        return flight.stack.status().phase is Phase.MANUAL

    assert in_fork(phase_after)


def test_without_its_standby_a_dead_output_counts_as_a_crash(flight):
    def without_standby():
        del flight.stack.bus.stages["standby_output"]
        return follow_up(flight, Fault.OUTPUT_DIES)

    result = in_fork(without_standby)
    assert (result["ending"], result["bad_commands"] > 0) == (CRASHED, True)
    header, rows = fault_table([{"forks": [result], "planned": ["OUTPUT_DIES"] * 2}])
    total = dict(zip(header, rows[-1]))
    assert (total["crashed"], total["not flown"]) == (1, 1)


def test_a_command_beyond_the_vehicle_s_limits_is_counted(flight):
    def unguarded():
        flight.inject(Fault.IMU_STOPS)
        flight.stack.guard.command = lambda now: Command(now, 99.0, flight.at_motors.rates_body)
        for _ in range(10):
            flight.step()
        return flight.autopilot.authority is Authority.COMPUTER and flight.bad_commands

    assert in_fork(unguarded) > 0
