"""reference and odometry in, command/rate_thrust out; and the operator's services."""

from __future__ import annotations

import math
import threading
from functools import partial
from typing import Callable

import rospy
from geometry_msgs.msg import Point, Pose, PoseArray, Quaternion
from mav_msgs.msg import RateThrust
from nav_msgs.msg import Odometry
from racing_msgs import msg
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger, TriggerRequest, TriggerResponse

from racing_common.priority import Priority
from racing_common.ros import conversions, node
from racing_common.signals import Phase
from racing_mpc.safety.controller import ControlStage

_REPORT_PERIOD = 0.1  # s
_CLOCK_SKEW = 0.02  # s by which /clock may arrive after the odometry that it stamped
_AUTOSTART_DELAY = 1.0  # s of passing the pre-flight check, for every connection to come up


class MpcNode:
    """Ticks as soon as odometry arrives, and on a timer while none does."""

    def __init__(self) -> None:
        mission = node.wait_for_mission()
        name = rospy.get_param("~controller", "") or "mpc"
        self._controller = ControlStage(mission, name, node.launch_folder())
        self._period = 1 / mission.settings.mpc.rate
        self._autostart = rospy.get_param("~autostart", False)
        self._lock = threading.Lock()
        self._reported = -math.inf
        self._ready_since = math.inf
        self._phase: Phase | None = None
        self._diagnostics = node.Diagnostics()
        self._publish_command = node.publisher("command/rate_thrust", RateThrust)
        self._publish_status = node.publisher("controller_status", msg.ControllerStatus, latch=True)
        self._publish_envelope = node.publisher("flight_envelope", msg.FlightEnvelope, latch=True)
        self._publish_horizon = node.publisher("horizon", PoseArray)
        node.subscribe("odometry", Odometry, self._on_odometry)
        node.subscribe("reference", msg.Reference, self._on_reference)
        node.subscribe("gate_map", msg.GateMap, self._on_gate_map)
        node.subscribe("radio_override", Bool, self._on_radio, queue=5)
        node.subscribe("output_fault", String, self._on_output_fault)
        node.subscribe("stage_fault", String, self._on_stage_fault)
        for name in ("start", "hold", "land", "cut_motors"):
            request = getattr(self._controller.supervisor, name)
            rospy.Service(name, Trigger, partial(self._serve, request))
        rospy.Timer(rospy.Duration(self._period), self._on_timer, reset=True)

    def _on_odometry(self, message: Odometry) -> None:
        state, clock = conversions.state_from(message), rospy.get_time()
        with self._lock:
            self._controller.add_odometry(state)
            self._tick_if_due(min(max(state.stamp, clock), clock + _CLOCK_SKEW))

    def _on_timer(self, _: rospy.timer.TimerEvent) -> None:
        with self._lock:
            self._tick_if_due(rospy.get_time())

    def _on_reference(self, message: msg.Reference) -> None:
        reference = conversions.reference_from(message)
        with self._lock:
            self._controller.health.add_reference(reference)

    def _on_gate_map(self, message: msg.GateMap) -> None:
        gate_map = conversions.gate_map_from(message)
        with self._lock:
            self._controller.health.add_gate_map(gate_map)

    def _on_radio(self, message: Bool) -> None:
        with self._lock:
            self._controller.supervisor.set_pilot(rospy.get_time(), message.data)

    def _on_output_fault(self, message: String) -> None:
        with self._lock:
            self._controller.health.add_output_report(rospy.get_time(), message.data)

    def _on_stage_fault(self, message: String) -> None:
        with self._lock:
            self._controller.health.add_stage_fault(rospy.get_time(), message.data)

    def _serve(self, request: Callable[[float], str | None], _: TriggerRequest) -> TriggerResponse:
        with self._lock:
            refusal = request(rospy.get_time())
            return TriggerResponse(
                refusal is None, refusal or self._controller.status().phase.value
            )

    def _tick_if_due(self, now: float) -> None:
        if not self._controller.is_due(now):
            return
        command = self._controller.tick(now)
        if command is not None:
            self._publish_command(conversions.command_message(command))
        phase = self._controller.supervisor.phase
        if phase is not self._phase or abs(now - self._reported) > _REPORT_PERIOD:
            self._phase, self._reported = phase, now
            self._report(now)
            self._start_if_told(now)
        self._controller.prepare()

    def _report(self, now: float) -> None:
        status = self._controller.status()
        if status.envelope is not None:
            self._publish_envelope(conversions.envelope_message(status.envelope, now))
        self._publish_status(conversions.status_message(status))
        concern = self._controller.concern(now)
        level = node.ERROR if status.phase is Phase.FAILSAFE else node.WARN if concern else node.OK
        self._diagnostics.report(
            level,
            f"{status.phase.value}: {concern or status.reason}",
            tracking_error=status.tracking_error,
            thrust_scale=status.thrust_scale,
            solve_time=status.solve_time,
        )
        if self._controller.supervisor.follower is not None:
            points = self._controller.tracking.mpc.horizon().tolist()
            poses = [Pose(Point(*point), Quaternion(w=1.0)) for point in points]
            self._publish_horizon(PoseArray(conversions.header(now), poses))

    def _start_if_told(self, now: float) -> None:
        if not self._autostart or self._controller.health.preflight_fault(now):
            self._ready_since = math.inf
        elif now - self._ready_since > _AUTOSTART_DELAY:
            self._autostart = self._controller.supervisor.start(now) is not None
        else:
            self._ready_since = min(self._ready_since, now)


def main() -> None:
    """Runs the node."""
    node.run_node("mpc", MpcNode, Priority.CONTROL)
