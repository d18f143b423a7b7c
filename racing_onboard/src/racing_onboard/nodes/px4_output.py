"""output:=px4: MAVROS's topics and services."""

from __future__ import annotations

import contextlib
import threading

import rospy
from geometry_msgs.msg import Quaternion, Vector3
from mavros_msgs.msg import AttitudeTarget, RCIn, State
from mavros_msgs.srv import CommandBool, CommandLong, ParamGet, SetMode
from sensor_msgs.msg import BatteryState

from racing_common.messages import conversions
from racing_common.ros import node
from racing_common.ros.inbox import Inbox
from racing_common.vehicle import Vehicle
from racing_onboard.autopilots import px4_messages as px4
from racing_onboard.autopilots.px4_parameters import Parameters, names_to_read
from racing_onboard.nodes.topic_port import TopicPort

_CALL_ERRORS = rospy.ServiceException, rospy.ROSException, OSError


class OutputPort(TopicPort):
    """Service calls can block for seconds, so each runs in a thread of its own."""

    def connect(self, vehicle: Vehicle, inbox: Inbox) -> None:
        """See `TopicPort`."""
        self._mavros = mavros = rospy.get_param("~mavros", "/mavros")
        self._reader: threading.Thread | None = None
        self._values: dict[str, float] = {}
        self._asking = threading.Lock()  # for a heartbeat
        self._publish = node.publisher(f"{mavros}/setpoint_raw/attitude", AttitudeTarget)
        inbox.subscribe(f"{mavros}/state", State, self._on_state, queue=5)
        inbox.subscribe(f"{mavros}/battery", BatteryState, self._on_battery, queue=5)
        inbox.subscribe(f"{mavros}/rc/in", RCIn, self._on_radio, queue=5)

    def write(self, message: px4.Setpoint | px4.Request) -> None:
        """See `Port`."""
        if message is px4.Request.HEARTBEAT:
            if self._asking.acquire(blocking=False):
                threading.Thread(target=self._ask_for_heartbeat, daemon=True).start()
            return
        if isinstance(message, px4.Request):
            threading.Thread(target=self._call, args=(message,), daemon=True).start()
            return
        target = AttitudeTarget(
            header=conversions.header(rospy.get_time(), conversions.BODY_FRAME),
            type_mask=AttitudeTarget.IGNORE_ATTITUDE,
            orientation=Quaternion(w=1.0),
            body_rate=Vector3(*message.rates_body.tolist()),
            thrust=message.throttle,
        )
        self._publish(target)

    def _on_state(self, message: State) -> None:
        if not message.connected:
            return
        self.arrived.append(px4.Heartbeat(message.armed, message.mode, message.system_status))
        is_reading = self._reader is not None and self._reader.is_alive()
        if not is_reading and not (message.armed and self._values):
            self._reader = threading.Thread(target=self._read_parameters, daemon=True)
            self._reader.start()

    def _on_battery(self, message: BatteryState) -> None:
        if message.location in ("", "id0"):  # the others are further batteries
            self.arrived.append(px4.Charge(message.percentage))

    def _on_radio(self, message: RCIn) -> None:
        self.arrived.append(px4.Channels(tuple(message.channels), message.rssi))

    def _read_parameters(self) -> None:
        values = {}
        try:
            scaling = rospy.get_param(f"{self._mavros}/setpoint_raw/thrust_scaling", 0.0)
            for name in names_to_read(self._values):
                answer = rospy.ServiceProxy(f"{self._mavros}/param/get", ParamGet)(name)
                if answer.success:
                    values[name] = answer.value.real or float(answer.value.integer)
        except _CALL_ERRORS as error:
            rospy.logwarn_throttle(10, f"PX4's parameters can't be read: {error}")
            return
        self._values = values
        self.arrived.append(Parameters(values, scaling))

    def _ask_for_heartbeat(self) -> None:
        """If this fails, one still comes within a second."""
        with contextlib.suppress(*_CALL_ERRORS):
            command = rospy.ServiceProxy(f"{self._mavros}/cmd/command", CommandLong)
            command(command=px4.REQUEST_MESSAGE, param1=0.0)
        self._asking.release()

    def _call(self, request: px4.Request) -> None:
        try:
            if request is px4.Request.OFFBOARD:
                rospy.ServiceProxy(f"{self._mavros}/set_mode", SetMode)(custom_mode=px4.OFFBOARD)
            elif request is px4.Request.FORCE_DISARM:
                command = rospy.ServiceProxy(f"{self._mavros}/cmd/command", CommandLong)
                command(command=px4.ARM_DISARM, param1=0.0, param2=px4.FORCE)
            else:
                arm = rospy.ServiceProxy(f"{self._mavros}/cmd/arming", CommandBool)
                arm(request is px4.Request.ARM)
        except _CALL_ERRORS as error:
            rospy.logwarn(f"the request {request.name} did not reach PX4: {error}")
