"""`race vehicle`, and its reader of Betaflight's diff."""

from contextlib import suppress
from itertools import chain

import numpy as np
import pytest

from racing_bringup.cli import main
from racing_common.errors import InputError
from racing_common.geometry import GRAVITY
from racing_common.mission import load_vehicle
from racing_replay.first_flight.betaflight_diff import default_tuning, read_tuning

HEAD = """\
# diff all

# version
# Betaflight / STM32F7X2 (S7X2) 4.4.3 Nov 17 2023 / 10:53:29 (738127e7e) MSP API: 1.45
batch start
# name: Zoë
set dshot_idle_value = 400
set min_check = 1000
"""
PROFILES = """\
profile 0
set motor_output_limit = 50
profile 1
# restore original profile selection
profile 1
rateprofile 0
set roll_srate = 20
rateprofile 1
# rateprofile 1
set thr_mid = 54
set thr_expo = 68
set rates_type = BETAFLIGHT
set roll_rc_rate = 55
set roll_srate = 75
set pitch_rc_rate = 100
set pitch_srate = 70
set yaw_rc_rate = 50
set yaw_srate = 0
rateprofile 2
set thr_expo = 10
"""
END = "# restore original rateprofile selection\nrateprofile 1\nsave\n"
DIFF = HEAD + PROFILES + END
OWNERS = {"mass": 1.745, "rotor": 8, "hover": 30, "tilt": 20}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "diff.txt"


@pytest.fixture
def vehicle(tmp_path, path):
    def vehicle(diff=DIFF, **changes):
        path.write_text(diff, "utf-8")
        options = {**OWNERS, "diff": path, "out": tmp_path / "no: #1.yaml", **changes}
        flags = ((f"--{key.replace('_', '-')}", str(value)) for key, value in options.items())
        return load_vehicle(options["out"]) if main(["vehicle", *chain(*flags)]) == 0 else None

    return vehicle


def thrust(vehicle, throttle):
    return np.polyval(vehicle.hardware.thrust_curve[::-1], throttle)


@pytest.mark.parametrize("hover", [30, 1300])
def test_it_hovers_at_the_owners_stick_and_stays_within_the_rates(vehicle, hover):
    made = vehicle(hover=hover)
    # With thr_mid 54 and thr_expo 68, the firmware's table takes 30% to 0.54 - 0.24 * 0.45.
    assert thrust(made, 0.432) == pytest.approx(1.745 * GRAVITY, rel=0.002)
    assert thrust(made, 1.0) == pytest.approx(made.max_thrust, rel=0.002)
    # Full stick gives 200 rc_rate / (1 - srate) °/s: 440, 667 and 100.
    assert np.degrees(made.max_rates) == pytest.approx([0.9 * 440, 453, 0.9 * 100], abs=1)
    assert (made.name, made.camera.mount.tilt_deg) == ("no: #1", 20)
    assert made.radius == pytest.approx(0.279, abs=0.001)


def test_it_flies_by_camera_and_imu_and_says_what_odometry_would_need(vehicle):
    hardware = vehicle().hardware
    with pytest.raises(InputError, match="lacks odometry_axes, odometry_is_level, twist_frame, "):
        _ = hardware.odometry
    assert load_vehicle("upboard").hardware.odometry.is_level is False


def test_a_known_thrust_to_weight_holds_at_a_limited_throttle(vehicle):
    limit = "set throttle_limit_type = CLIP\nset throttle_limit_percent = 90\n"
    made = vehicle(DIFF + limit, thrust_to_weight=3.5)
    weight = made.mass * GRAVITY
    assert [thrust(made, 0.432), thrust(made, 0.9), made.max_thrust] == pytest.approx(
        [weight, 3.5 * weight, 3.5 * weight], rel=0.002
    )


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"hover": 92}, "gives a thrust-to-weight of 1.3"),
        ({"hover": 100}, "a closed or a full throttle"),
        ({"hover": 500}, "a closed or a full throttle"),
        ({"rotor": 2}, "2-inch rotors don't suit 1.745 kg"),
        ({"wheelbase": 100}, "--wheelbase doesn't suit"),
        ({"thrust_to_weight": 12}, "allows 2.2 to 4.8"),
        ({"diff": "set thr_mid = 4"}, "doesn't name the firmware"),
        ({"diff": HEAD}, "ends before"),
        ({"diff": HEAD + PROFILES}, "ends before"),
        ({"diff": DIFF.replace("Betaflight", "INAV")}, "line 4: the firmware is 'inav 4.4'"),
        ({"diff": DIFF.replace("4.4.3", "4.2.11")}, "needs Betaflight 4.4.3"),
        ({"diff": DIFF.replace("= 68", "= 168")}, "line 19: thr_expo: must be a whole number"),
        ({"diff": DIFF.replace("= BETAF", "= BETAV")}, "did you mean 'BETAFLIGHT'"),
        ({"diff": DIFF + "mixer HEX6X"}, "not a quadrotor's"),
        ({"diff": DIFF + "feature 3D"}, "3D mode"),
    ],
)
def test_what_cannot_be_right_is_refused(vehicle, capsys, tmp_path, changes, words):
    assert vehicle(**changes) is None
    assert words in capsys.readouterr().err
    assert not list(tmp_path.glob("*.yaml"))


def test_only_the_selected_profiles_count_however_the_file_was_saved(path):
    path.write_text(DIFF, "utf-8")
    tuning = read_tuning(path)
    assert (tuning.idle, tuning.output_limit, tuning.throttle.expo) == (0.04, 1.0, 68)
    older_log = DIFF.replace("= 400", "= 300\nset roll_expo = 9")
    for text in (DIFF.upper(), DIFF.replace(" = ", "=\t"), older_log + DIFF):
        for encoding in ("utf-16", "cp1252"):
            path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
            assert read_tuning(path) == tuning
    path.write_text(HEAD.split("batch")[0] + "rateprofile 0", "utf-8")
    assert read_tuning(path) == default_tuning()


def test_later_releases_put_their_hover_at_mid_stick(path):
    head = HEAD.replace("4.4.3", "2025.12.1").replace("dshot_idle_value", "motor_idle")
    path.write_text(head + "rateprofile 0\nset thr_hover = 30", "utf-8")
    tuning = read_tuning(path)
    assert (tuning.idle, tuning.throttle(np.array(1250))) == (0.04, pytest.approx(0.15, abs=0.002))


def test_a_mangled_diff_is_refused_or_gives_finite_curves(path):
    rng = np.random.default_rng(0)
    for _ in range(200):
        data = np.frombuffer(DIFF.encode(), np.uint8).copy()
        data[rng.integers(len(data), size=4)] = rng.choice(list(b"09 \n=-.e#\xff"), 4)
        path.write_bytes(data.tobytes())
        with suppress(InputError):
            tuning = read_tuning(path)
            for curve in (tuning.throttle, *tuning.rates):
                assert np.isfinite(curve(np.array([1000, 1500, 2000]))).all()
