"""The mapping node's own message."""

from dataclasses import replace
from io import BytesIO

import pytest
from racing_msgs import msg

from gate_mapping.mapper import Mapper
from gate_mapping.nodes.mapping import calibration_message
from racing_common.camera import Mount


def test_the_calibration_survives_the_wire(bench):
    mission = bench.mission(bench.gate(6, 0))
    mount = Mount(tilt_deg=35, pan_deg=-4, roll_deg=170)
    camera = replace(mission.vehicle.camera, mount=mount, time_offset=0.01)
    mapper = Mapper(replace(mission, vehicle=replace(mission.vehicle, camera=camera)))
    wire = BytesIO()
    calibration_message(3.0, mapper.calibration).serialize(wire)
    message = msg.Calibration().deserialize(wire.getvalue())
    assert message.mount_deg == pytest.approx((35, -4, 170))
    assert message.time_offset == 0.01
    assert message.rotation_sigma == pytest.approx(mapper.calibration.rotation_sigma)
