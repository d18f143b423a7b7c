"""Our messages against those that catkin and genpy make of the same definitions."""

import io
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("racing_msgs")

from genpy.dynamic import generate_dynamic
from genpy.message import get_message_class

from racing_common import signals
from racing_common.advice import OdometryAdvice
from racing_common.camera import Camera
from racing_common.link_status import Authority, Battery, LinkStatus
from racing_common.messages import conversions
from racing_common.messages.topics import messages_for
from racing_common.messages.types import CDR, ROS1, decode, encode
from racing_common.vehicle import Air


def numbers(*shape):
    return np.arange(1.0, 1 + np.prod(shape)).reshape(shape[::-1]).T  # not contiguous


GATE = signals.GateMeasurement(numbers(4), 2 * numbers(4), 0.5, numbers(2), numbers(4, 3))
AIR = Air(1.1, 0.01, 0.02, (0.03, 0.04, 0.05))
VALUES = {
    "odometry": signals.State(1.5, numbers(3), np.eye(4)[3], 2 * numbers(3), 3 * numbers(3)),
    "body_imu": signals.Imu(1.5, numbers(3), 2 * numbers(3)),
    "odometry_advice": OdometryAdvice(3.0, "a", "b"),
    "gate_measurements": signals.GateMeasurements(1.5, (GATE, GATE)),
    "gate_map": signals.GateMap(1.5, numbers(2, 4), numbers(2, 4, 4), numbers(2), numbers(4), 3, 1),
    "reference": signals.Reference(1.5, 0.1, *numbers(4, 5, 3), True),
    "command/rate_thrust": signals.Command(1.5, 9.0, numbers(3)),
    "controller_status": signals.ControllerStatus(1.5, signals.Phase.HOLD, "ü", 2, 0.1, 0.2, 0.3),
    "flight_envelope": signals.FlightEnvelope(AIR, 1, numbers(2), 2, 3, numbers(5), 4, 5, "a"),
    "output_status": LinkStatus(Authority.PILOT, "a", "b", Battery.LOW, True),
    "camera/image_raw": signals.Frame(1.5, np.ones((2, 4, 3), np.uint8), Camera.pinhole(4, 2)),
}
READERS = {
    "odometry": conversions.state_from,
    "body_imu": conversions.imu_from,
    "odometry_advice": conversions.advice_from,
    "gate_measurements": conversions.measurements_from,
    "gate_map": conversions.gate_map_from,
    "reference": conversions.reference_from,
    "command/rate_thrust": conversions.command_from,
    "controller_status": conversions.status_from,
    "flight_envelope": conversions.envelope_from,
    "output_status": conversions.link_status_from,
}


def test_a_status_brings_its_envelope():
    status = replace(VALUES["controller_status"], envelope=VALUES["flight_envelope"])
    assert messages_for("controller_status", 1.5, status)["flight_envelope"].limited_by == "a"


def plain(value):
    if hasattr(value, "__dataclass_fields__"):
        return [plain(getattr(value, name)) for name in value.__dataclass_fields__]
    return list(map(plain, value)) if isinstance(value, (tuple, np.ndarray)) else value


@pytest.mark.parametrize("topic", VALUES)
def test_genpy_reads_what_we_write_and_so_do_we(topic):
    for name, message in messages_for(topic, 1.5, VALUES[topic]).items():
        kind, data = message._type, encode(message, ROS1)
        theirs, again = get_message_class(kind)().deserialize(data), io.BytesIO()
        theirs.serialize(again)
        assert again.getvalue() == data
        from_text = generate_dynamic(kind, message._full_text)[kind]
        assert theirs._md5sum == message._md5sum == from_text._md5sum
        assert theirs._has_header == message._has_header
        if name in READERS:
            for each in theirs, decode(data, kind, ROS1), decode(encode(message, CDR), kind, CDR):
                assert plain(READERS[name](each)) == plain(VALUES[topic])
