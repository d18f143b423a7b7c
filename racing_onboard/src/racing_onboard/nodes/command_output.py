"""command/rate_thrust in; out, the language of the flight controller that ``~output`` names."""

from __future__ import annotations

import threading
from typing import Callable

import rospy
from geometry_msgs.msg import Quaternion, Vector3
from mav_msgs.msg import RateThrust
from std_msgs.msg import Bool

from racing_common.errors import InputError
from racing_common.formats.schema import suggestion
from racing_common.mission import Mission
from racing_common.priority import Priority
from racing_common.ros import conversions, node
from racing_common.signals import Command, Imu
from racing_mpc.nodes.guarded import GuardedOutput
from racing_onboard.autopilots import px4
from racing_onboard.odometry import hardware_of, reorient_imu

_LINK_TIMEOUT = 2.5  # s without word from the flight controller; MAVROS reports at 1 Hz


class _HardwareOutput(GuardedOutput):
    """Tells the controller whether the flight controller is ready, and who has control."""

    def __init__(self, mission: Mission) -> None:
        super().__init__(mission)
        self.vehicle, self.hardware = mission.vehicle, hardware_of(mission.vehicle)
        self._heard_at = -float("inf")
        self._is_overridden: bool | None = None
        self._publish_override = self.publisher("radio_override", Bool, latch=True)

    def on_imu(self, imu: Imu) -> Imu:
        return reorient_imu(imu, self.hardware.imu_axes)

    def hear(self, is_overridden: bool) -> None:
        """The flight controller has reported."""
        self._heard_at = rospy.get_time()
        self.tell_override(is_overridden)

    def tell_override(self, is_overridden: bool) -> None:
        """Publishes each change."""
        if is_overridden is not self._is_overridden:
            self._is_overridden = is_overridden
            self._publish_override(Bool(is_overridden))

    @property
    def is_linked(self) -> bool:
        """Whether the flight controller still reports."""
        return bool(rospy.get_time() - self._heard_at < _LINK_TIMEOUT)


class RateThrustOutput(_HardwareOutput):
    """mav_msgs/RateThrust. Whatever receives it publishes radio_override itself."""

    def __init__(self, mission: Mission) -> None:
        super().__init__(mission)
        self._publish = self.publisher("autopilot/rate_thrust", RateThrust)
        self.connect()

    def send(self, command: Command) -> None:
        """Thrust in newtons."""
        self._publish(conversions.command_message(command))


class SbusOutput(_HardwareOutput):
    """quadrotor_msgs/ControlCommand, for rpg_quadrotor_control's SBUS bridge."""

    def __init__(self, mission: Mission) -> None:
        from quadrotor_msgs.msg import ControlCommand, LowLevelFeedback

        super().__init__(mission)
        self._kind = ControlCommand
        self._armed = False
        self._publish = self.publisher("control_command", ControlCommand)
        self._publish_arm = self.publisher("sbus_bridge/arm", Bool, latch=True)
        self._publish_arm(Bool(False))
        node.subscribe("low_level_feedback", LowLevelFeedback, self._on_feedback)
        self.connect()

    def send(self, command: Command) -> None:
        """Thrust over mass, which the bridge turns back with its own mass and thrust curve."""
        if (command.thrust > 0) != self._armed:
            self._armed = not self._armed
            self._publish_arm(Bool(self._armed))
        header = conversions.header(command.stamp, conversions.BODY_FRAME)
        message = self._kind(
            header=header,
            control_mode=self._kind.BODY_RATES,
            armed=self._armed,
            expected_execution_time=header.stamp + rospy.Duration(self.vehicle.command_delay),
            orientation=Quaternion(w=1.0),
            bodyrates=Vector3(*command.rates_body.tolist()),
            collective_thrust=command.thrust / self.vehicle.mass,
        )
        self._publish(message)

    def concern(self) -> str | None:
        """The bridge must be reporting, or the radio could take over unnoticed."""
        return None if self.is_linked else "no low_level_feedback: start the SBUS bridge"

    def _on_feedback(self, message: rospy.Message) -> None:
        self.hear(message.control_mode == message.RC_MANUAL)


class Px4Output(_HardwareOutput):
    """mavros_msgs/AttitudeTarget, with the mode switch and arming."""

    def __init__(self, mission: Mission) -> None:
        from mavros_msgs.msg import AttitudeTarget, State
        from mavros_msgs.srv import CommandBool, SetMode

        super().__init__(mission)
        self._kind, self._link = AttitudeTarget, px4.OffboardLink()
        self._mavros = mavros = rospy.get_param("~mavros", "/mavros")
        self._scaling = 0.0
        self._publish = self.publisher(f"{mavros}/setpoint_raw/attitude", AttitudeTarget)
        self._set_mode = rospy.ServiceProxy(f"{mavros}/set_mode", SetMode)
        self._arm = rospy.ServiceProxy(f"{mavros}/cmd/arming", CommandBool)
        node.subscribe(f"{mavros}/state", State, self._on_state, queue=5)
        self.connect()

    def send(self, command: Command) -> None:
        """Throttle from the vehicle's thrust curve."""
        request = self._link.update(command.stamp, command.thrust > 0 and self._scaling > 0)
        self.tell_override(self._link.is_overridden)
        if request is not None and self.is_active:  # a call may block, and set-points must not
            threading.Thread(target=self._call, args=(request,), daemon=True).start()
        if not self._link.is_streaming:
            return
        message = self._kind(
            header=conversions.header(command.stamp, conversions.BODY_FRAME),
            type_mask=self._kind.IGNORE_ATTITUDE,
            orientation=Quaternion(w=1.0),
        )
        if self._link.passes_thrust:
            message.body_rate = Vector3(*command.rates_body.tolist())
            message.thrust = (
                px4.throttle(self.hardware.thrust_curve, command.thrust) / self._scaling
            )
        self._publish(message)

    def concern(self) -> str | None:
        """MAVROS silently discards or zeroes thrust without its scaling parameter."""
        if not self.is_linked:
            return f"no {self._mavros}/state: start MAVROS and connect PX4"
        if self._scaling <= 0:
            return f"{self._mavros}/setpoint_raw/thrust_scaling is unset or zero: set it to 1.0"
        return None

    def _on_state(self, message: rospy.Message) -> None:
        if not message.connected:
            return
        if not message.armed:
            self._scaling = rospy.get_param(f"{self._mavros}/setpoint_raw/thrust_scaling", 0.0)
        with self.lock:
            self._link.add_state(message.armed, message.mode)
            self.hear(self._link.is_overridden)

    def _call(self, request: px4.Request) -> None:
        try:
            if request is px4.Request.OFFBOARD:
                self._set_mode(custom_mode=px4.OFFBOARD)
            else:
                self._arm(request is px4.Request.ARM)
        except (rospy.ServiceException, rospy.ROSException) as error:
            rospy.logwarn(f"PX4 request {request.name} failed, and will be repeated: {error}")


_OUTPUTS: dict[str, Callable[[Mission], GuardedOutput]] = {
    "rate_thrust": RateThrustOutput,
    "sbus": SbusOutput,
    "px4": Px4Output,
}


def _make() -> GuardedOutput:
    name = rospy.get_param("~output")
    if name not in _OUTPUTS:
        raise InputError(f"output: '{name}' is not a choice{suggestion(name, _OUTPUTS)}")
    return _OUTPUTS[name](node.wait_for_mission())


def main() -> None:
    """Runs the node."""
    node.run_node("command_output", _make, Priority.GUARD)
