"""Sensors that are turned, offset or stamped otherwise than the vehicle file says."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from racing_bringup.checks.sensors import judge_gravity, judge_timing
from racing_common.camera import Mount
from racing_common.hardware import Axes, TwistFrame
from racing_common.inertial.restamping import Restamper
from racing_common.inertial.sensor_frame import SensorFrame
from racing_common.signals import ControllerStatus, Imu, Phase, State
from racing_onboard.findings import Grade
from racing_onboard.odometry import OdometryAdapter
from racing_onboard.options import load_mission

# Each sensor's axes in the body frame, as columns, written out apart from the code under test.
LEVEL = np.eye(3)
DOWN_35 = Rotation.from_euler("y", 35, degrees=True).as_matrix()
UP_10 = Rotation.from_euler("y", -10, degrees=True).as_matrix()
OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
Z_DOWN = np.diag([1.0, -1, -1])
GRAVITY = np.array([0, 0, 9.81])


def mission_with(**changes):
    mission = load_mission({"track": "hall", "vehicle": "upboard"})
    plain = {
        "odometry_axes": Axes.FORWARD_LEFT_UP,
        "imu_axes": Axes.FORWARD_LEFT_UP,
        "odometry_is_level": True,
        "twist_frame": TwistFrame.REFERENCE,
    }
    hardware = replace(mission.vehicle.hardware, **{**plain, **changes})
    track = replace(mission.track, start_position=np.zeros(3), start_yaw=0.0)
    return replace(mission, track=track, vehicle=replace(mission.vehicle, hardware=hardware))


def carry(
    mission, odometry_axes=LEVEL, imu_axes=LEVEL, offset=(0, 0, 0), turn=0.0, clock=0.0, gyro=1.0
):
    """Rests for 2 s, then moves 2 m forwards and turns. Returns the faults at rest and at the
    end, and the motion that the adapter reports."""
    adapter, status, states = OdometryAdapter(mission), ControllerStatus.before_flight(), []
    adapter.add_status(status)
    for step in range(901):
        now = 5000 + step / 200
        if step == 400:
            at_rest = adapter.fault(now)
            adapter.add_status(replace(status, phase=Phase.MANUAL))
        angle = np.pi * np.clip(step / 200 - 2, 0, 2)
        share = (angle - np.sin(angle)) / (2 * np.pi)
        rate, acceleration = (1 - np.cos(angle)) / 2, np.pi * np.sin(angle) / 2
        body, rates = (
            Rotation.from_euler("z", turn * share).as_matrix(),
            np.array([0, 0, turn * rate]),
        )
        force = body.T @ (GRAVITY + np.array([2 * acceleration, 0, 0]))
        states.append(adapter.add_imu(Imu(now, imu_axes.T @ rates * gyro, imu_axes.T @ force)))
        if step % 6 == 0:
            position = np.array([2 * share, 0, 0]) + body @ offset + 1e-7 * step
            velocity = np.array([2 * rate, 0, 0]) + body @ np.cross(rates, offset)
            attitude = np.roll(Rotation.from_matrix(body @ odometry_axes).as_quat(), 1)
            raw = State(now + clock, position, attitude, velocity, odometry_axes.T @ rates)
            adapter.add_odometry(raw)
    before, after = ([it for it in part if it] for part in (states[:400], states[400:]))
    return at_rest, adapter.fault(now), after[-1].position - before[-1].position if after else None


@pytest.mark.parametrize("is_level", [True, False])
@pytest.mark.parametrize(
    ("axes", "changes"),
    [
        (DOWN_35, {"odometry_mount": Mount(tilt_deg=-35)}),
        (UP_10, {"odometry_mount": Mount(tilt_deg=10)}),
        (OPTICAL, {"odometry_axes": "optical"}),
        (DOWN_35 @ OPTICAL, {"odometry_axes": "optical", "odometry_mount": Mount(tilt_deg=-35)}),
        (Z_DOWN, {"odometry_axes": "frd"}),
    ],
)
def test_a_mounted_odometry_sensor_reads_level_flight_as_level(axes, changes, is_level):
    changes = {**changes, "odometry_axes": Axes(changes.get("odometry_axes", "flu"))}
    at_rest, at_end, moved = carry(mission_with(odometry_is_level=is_level, **changes), axes)
    assert (at_rest, at_end) == (None, None)
    assert moved == pytest.approx([2, 0, 0], abs=0.02)


def test_an_offset_sensor_does_not_move_the_vehicle_as_it_turns():
    offset = (0.2, -0.1, 0.05)
    mission = mission_with(odometry_mount=Mount(offset), imu_mount=Mount(tilt_deg=-35))
    at_rest, at_end, moved = carry(mission, LEVEL, DOWN_35, offset, turn=2.5)
    assert (at_rest, at_end) == (None, None)
    assert moved == pytest.approx([2, 0, 0], abs=0.02)


@pytest.mark.parametrize("axes", [DOWN_35, UP_10, OPTICAL])
def test_a_level_source_with_the_wrong_mount_is_refused_at_rest(axes):
    assert "odometry_mount" in (carry(mission_with(), axes)[0] or "")


@pytest.mark.parametrize("axes", [DOWN_35, OPTICAL])
def test_a_source_that_is_not_level_shows_its_wrong_mount_in_motion(axes):
    assert "odometry_mount" in (carry(mission_with(odometry_is_level=False), axes)[1] or "")


@pytest.mark.parametrize("is_level", [True, False])
def test_a_mavros_imu_that_is_said_to_be_z_down_is_refused(is_level):
    mission = mission_with(imu_axes=Axes.FORWARD_RIGHT_DOWN, odometry_is_level=is_level)
    assert "imu_axes" in (carry(mission)[0] or "")
    finding = judge_gravity("/imu", [Imu(0.0, np.zeros(3), GRAVITY)], mission.vehicle.hardware)
    assert (finding.grade, "points down" in finding.text) == (Grade.FAILED, True)


def test_a_slow_and_shaken_imu_is_not_taken_for_a_wrong_mount():
    rng, level = np.random.default_rng(0), np.array([1.0, 0, 0, 0])
    for _ in range(12):
        adapter = OdometryAdapter(mission_with())
        adapter.add_status(replace(ControllerStatus.before_flight(), phase=Phase.TAKEOFF))
        for time in np.arange(200) / 50:
            force = GRAVITY + 2 * np.cos(4 * time) * LEVEL[2] + rng.normal(0, 4, 3)
            adapter.add_imu(Imu(time, np.zeros(3), force))
            height, climb = (1 - np.cos(4 * time)) / 8, np.sin(4 * time) / 2
            adapter.add_odometry(
                State(time, height * LEVEL[2], level, climb * LEVEL[2], np.zeros(3))
            )
        assert adapter.advice(time).fault == ""


def test_a_gyroscope_with_the_wrong_scale_is_named():
    assert "gyroscope reads 1" in carry(mission_with(), turn=5, gyro=0.83)[1]
    assert carry(mission_with(), turn=5, gyro=0.98)[1] is None


@pytest.mark.parametrize("step", [-31, -0.3, -0.15, 0.3, 1, 31])
def test_an_imu_that_lags_a_step_of_the_clock_stays_with_the_odometry(step):
    """MAVROS follows a step about 0.7 s later. The vehicle flies along x at 10 m/s."""
    adapter, status = OdometryAdapter(mission_with()), ControllerStatus.before_flight()
    adapter.add_status(replace(status, phase=Phase.RACE))
    errors, level = [], np.array([1.0, 0, 0, 0])
    for time in np.arange(800) / 200:
        clock, lagging = (5000 + time + step * (time > since) for since in (2, 2.7))
        state = adapter.add_imu(Imu(lagging - 0.002, np.zeros(3), GRAVITY), clock)
        adapter.add_odometry(
            State(clock, np.array([10 * time, 0, 0]), level, 10 * LEVEL[0], np.zeros(3))
        )
        if state is not None and time > 2.1:
            errors.append([state.stamp - clock, adapter.imu.stamp - clock])
    assert len(errors) > 150
    assert np.array(errors) == pytest.approx(0, abs=0.01)
    assert adapter.fault(clock) is None


def test_a_backlog_of_imu_samples_is_no_step_of_the_clock():
    restamper = Restamper()
    for stamp in np.arange(400) / 200:
        received = max(stamp, 1.3 + (stamp - 1) / 50) if stamp > 1 else stamp
        assert restamper.restamp(stamp, received, is_in_flight=True) == stamp


def test_odometry_that_is_stamped_since_boot_is_named_as_that():
    assert "different clocks" in carry(mission_with(), clock=-4900)[0]
    times = [(1.7e9 + step / 30, 100 + step / 30) for step in range(90)]
    assert "count from boot" in judge_timing("odometry", "/vislam/odometry", times).text


def test_the_default_imu_stream_of_mavros_fails_with_its_remedy():
    times = [(step / 50, step / 50 - 0.01) for step in range(150)]
    finding = judge_timing("imu", "/mavros/imu/data_raw", times)
    assert (finding.grade, "mavcmd long 511 105 5000" in finding.text) == (Grade.FAILED, True)


@pytest.mark.parametrize("seed", range(5))
def test_an_offset_imu_reads_what_its_own_motion_implies(seed):
    """The sensor's acceleration comes from differencing its path, on a body that only turns."""
    rng, step = np.random.default_rng(seed), 1e-4
    mount = Mount(tuple(rng.uniform(-0.2, 0.2, 3)), *rng.uniform(-90, 90, 3))
    axis, frame = rng.normal(size=3), SensorFrame(Axes.FORWARD_RIGHT_DOWN, mount)
    angles = mount.pan_deg, -mount.tilt_deg, mount.roll_deg
    axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix() @ Z_DOWN
    for time in (0.5, 0.5 + step):
        turns = [Rotation.from_rotvec(axis * 3 * (time + k * step) ** 2) for k in (-1, 0, 1)]
        before, here, after = (turn.apply(mount.position) for turn in turns)
        force = turns[1].inv().apply((before - 2 * here + after) / step**2 + GRAVITY)
        imu = frame.imu_to_body(Imu(time, axes.T @ axis * 6 * time, axes.T @ force))
    assert imu.specific_force_body == pytest.approx(turns[1].inv().apply(GRAVITY), abs=0.01)
