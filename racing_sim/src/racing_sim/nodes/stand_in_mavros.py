"""The stand-in PX4, behind MAVROS's topics and services."""

from __future__ import annotations

import rospy
from mavros_msgs import srv
from mavros_msgs.msg import AttitudeTarget, ParamValue, RCIn, State
from sensor_msgs.msg import BatteryState

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots import px4_messages as px4
from racing_sim.nodes.stand_in_autopilots import AutopilotPort
from racing_sim.stand_in.px4 import Px4, Report


class MavrosPort(AutopilotPort):
    """Like MAVROS, it takes thrust_scaling as it starts and never again."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._px4 = Px4(vehicle)
        super().__init__(self._px4)
        rospy.set_param("/mavros/setpoint_raw/thrust_scaling", self._px4.parameters.thrust_scaling)
        self._publish_state = node.publisher("/mavros/state", State, latch=True)
        self._publish_battery = node.publisher("/mavros/battery", BatteryState)
        self._publish_radio = node.publisher("/mavros/rc/in", RCIn)
        rospy.Service("/mavros/set_mode", srv.SetMode, self._on_set_mode)
        rospy.Service("/mavros/cmd/arming", srv.CommandBool, self._on_arming)
        rospy.Service("/mavros/cmd/command", srv.CommandLong, self._on_command)
        rospy.Service("/mavros/param/get", srv.ParamGet, self._on_param_get)
        node.subscribe("/mavros/setpoint_raw/attitude", AttitudeTarget, self._on_target)

    def transmit(self, message: Report) -> None:
        """See `AutopilotPort`. Parameters are there only for the asking."""
        if isinstance(message, px4.Heartbeat):
            state = State(connected=True, armed=message.armed, mode=message.mode)
            state.system_status = message.system_status
            self._publish_state(state)
        elif isinstance(message, px4.Charge):
            self._publish_battery(BatteryState(percentage=message.share))
        elif isinstance(message, px4.Channels):
            self._publish_radio(RCIn(rssi=message.rssi, channels=message.pulses))

    def _on_set_mode(self, request: srv.SetModeRequest) -> srv.SetModeResponse:
        if request.custom_mode == px4.OFFBOARD:
            self.receive(px4.Request.OFFBOARD)
        return srv.SetModeResponse(mode_sent=True)

    def _on_arming(self, request: srv.CommandBoolRequest) -> srv.CommandBoolResponse:
        self.receive(px4.Request.ARM if request.value else px4.Request.DISARM)
        return srv.CommandBoolResponse(success=self._px4.is_armed == request.value)

    def _on_command(self, request: srv.CommandLongRequest) -> srv.CommandLongResponse:
        if request.command == 512 and request.param1 == 0:
            self.receive(px4.Request.HEARTBEAT)
            return srv.CommandLongResponse(success=True)
        is_disarm = request.command == 400 and request.param1 == 0
        if is_disarm:
            self.receive(
                px4.Request.FORCE_DISARM if request.param2 == 21196 else px4.Request.DISARM
            )
        return srv.CommandLongResponse(success=is_disarm and not self._px4.is_armed)

    def _on_param_get(self, request: srv.ParamGetRequest) -> srv.ParamGetResponse:
        value = self._px4.parameters.values.get(request.param_id)
        if value is None:
            return srv.ParamGetResponse(success=False)
        answer = ParamValue(integer=value) if isinstance(value, int) else ParamValue(real=value)
        return srv.ParamGetResponse(True, answer)

    def _on_target(self, message: AttitudeTarget) -> None:
        if message.type_mask == AttitudeTarget.IGNORE_ATTITUDE:
            throttle = message.thrust * self._px4.parameters.thrust_scaling
            self.receive(px4.Setpoint(conversions.vector_from(message.body_rate), throttle))
