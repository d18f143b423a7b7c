"""reference and odometry in, command/rate_thrust out; and the operator's services."""

from __future__ import annotations

import math
import threading
from dataclasses import replace
from functools import partial
from typing import Callable

import rospy
from geometry_msgs.msg import Point, Pose, PoseArray, Quaternion
from mav_msgs.msg import RateThrust
from racing_msgs import msg
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger, TriggerRequest, TriggerResponse

from racing_common.advice import OdometryAdvice
from racing_common.priority import Priority
from racing_common.ros import conversions, node, wire
from racing_common.ros.inbox import Inbox, Wait
from racing_common.ros.output_status import link_status_from
from racing_common.signals import Command, Phase
from racing_common.timeline import Timeline
from racing_mpc.safety.controller import ControlStage

_REPORT_PERIOD = 0.1  # s
_MIN_WAIT = 0.002  # s; simulated time may be standing still
_CLOCK_SKEW = 0.02  # s by which /clock may arrive after the odometry that it stamped
_SERVICE_PATIENCE = 0.5  # s for the output to have offered cut_motors
_AUTOSTART_DELAY = 1.0  # s of passing the pre-flight check, for every connection to come up


class MpcNode:
    """Ticks as soon as odometry arrives, and by the clock while none does.

    ``~imu`` names a topic whose samples are along the body's axes.
    """

    def __init__(self) -> None:
        mission = node.wait_for_mission()
        name = rospy.get_param("~controller", "") or "mpc"
        self._controller = ControlStage(mission, name, node.launch_folder())
        self._period = 1 / mission.settings.mpc.rate
        self._autostart = rospy.get_param("~autostart", False)
        self._lock = threading.Lock()
        self._timeline, self._steps_seen = Timeline(), 0
        self._odometry_stamp = self._reported = -math.inf
        self._has_heard_output = False
        self._ready_since = math.inf
        self._phase: Phase | None = None
        self._inbox = Inbox()
        self._diagnostics = node.Diagnostics()
        self._publish_command = node.publisher("command/rate_thrust", RateThrust)
        self._publish_status = node.publisher("controller_status", msg.ControllerStatus, latch=True)
        self._publish_envelope = node.publisher("flight_envelope", msg.FlightEnvelope, latch=True)
        self._publish_path = node.publisher("followed_path", wire.Reference, latch=True)
        self._publish_horizon = node.publisher("horizon", PoseArray)
        self._inbox.subscribe("odometry", wire.Odometry, self._on_odometry, urgent=True)
        self._inbox.subscribe(rospy.get_param("~imu", "imu"), wire.Imu, self._on_imu, queue=10)
        self._inbox.subscribe("odometry_advice", msg.OdometryAdvice, self._on_advice, queue=5)
        self._inbox.subscribe("reference", wire.Reference, self._on_reference)
        self._inbox.subscribe("gate_map", msg.GateMap, self._on_gate_map)
        self._inbox.subscribe("radio_override", Bool, self._on_radio, queue=5)
        self._inbox.subscribe("output_status", msg.OutputStatus, self._on_output_status, queue=10)
        self._inbox.subscribe("output_fault", String, self._on_output_fault)
        self._inbox.subscribe("stage_fault", String, self._on_stage_fault)
        for name in ("start", "hold", "land"):
            self._offer(name)

    def run(self) -> None:
        """Until shutdown."""
        self._inbox.spin(self._after_round)

    def _after_round(self) -> Wait:
        with self._lock:
            self._tick_if_due(self._now())
            patience = self._controller.latest_tick - self._now()
        return Wait(0.0, min(max(patience, _MIN_WAIT), 2 * self._period))

    def _now(self) -> float:
        """The caller holds the lock, so that times are in order."""
        clock = rospy.get_time()
        return self._timeline.now(min(max(self._odometry_stamp, clock), clock + _CLOCK_SKEW))

    def _on_odometry(self, message: wire.Odometry) -> None:
        state = message.value
        with self._lock:
            self._odometry_stamp = state.stamp
            self._controller.add_odometry(self._timeline.retime("odometry", state))

    def _on_imu(self, message: wire.Imu) -> None:
        with self._lock:
            self._controller.add_imu(self._timeline.retime("imu", message.value))

    def _on_reference(self, message: wire.Reference) -> None:
        reference = message.value
        with self._lock:
            stamp = self._timeline.convert(reference.stamp)
            self._controller.health.add_reference(replace(reference, stamp=stamp))

    def _on_gate_map(self, message: msg.GateMap) -> None:
        gate_map = conversions.gate_map_from(message)
        with self._lock:
            stamp, image_stamp = map(self._timeline.convert, (gate_map.stamp, gate_map.image_stamp))
            gate_map = replace(gate_map, stamp=stamp, image_stamp=image_stamp)
            self._controller.health.add_gate_map(gate_map)

    def _on_radio(self, message: Bool) -> None:
        with self._lock:
            self._controller.supervisor.set_pilot(self._now(), message.data)

    def _on_output_status(self, message: msg.OutputStatus) -> None:
        with self._lock:
            self._controller.health.add_link_status(self._now(), link_status_from(message))

    def _on_output_fault(self, message: String) -> None:
        with self._lock:
            self._controller.health.add_output_report(self._now(), message.data)
        if not self._has_heard_output:
            self._has_heard_output = True
            threading.Thread(target=self._offer_cut_if_missing, daemon=True).start()

    def _offer_cut_if_missing(self) -> None:
        try:
            rospy.wait_for_service("cut_motors", _SERVICE_PATIENCE)
        except rospy.ROSException:  # as in a replay, where no guard runs
            self._offer("cut_motors")

    def _on_advice(self, message: msg.OdometryAdvice) -> None:
        advice = OdometryAdvice(message.speed_limit, message.reason, message.fault)
        with self._lock:
            source = message._connection_header["callerid"]
            self._controller.health.add_odometry_advice(advice, source)

    def _on_stage_fault(self, message: String) -> None:
        with self._lock:
            self._controller.health.add_stage_fault(self._now(), message.data)

    def _offer(self, name: str) -> None:
        request = getattr(self._controller.supervisor, name)
        rospy.Service(name, Trigger, partial(self._serve, request))

    def _serve(self, request: Callable[[float], str | None], _: TriggerRequest) -> TriggerResponse:
        with self._lock:
            refusal = request(self._now())
            return TriggerResponse(
                refusal is None, refusal or self._controller.status().phase.value
            )

    def _tick_if_due(self, now: float) -> None:
        controller, timeline = self._controller, self._timeline
        if not controller.is_due(now):
            return
        if timeline.large_steps != self._steps_seen:  # the mapper and the planner have no timeline
            self._steps_seen = timeline.large_steps
            controller.supervisor.land(now, "the clock stepped")
        command = controller.tick(now)
        if command is not None:
            command = Command(timeline.to_clock(now), command.thrust, command.rates_body)
            self._publish_command(conversions.command_message(command))
        path = controller.new_path()
        if path is not None:
            self._publish_path(wire.Reference(path))
        phase = controller.supervisor.phase
        timeline.is_in_flight = phase is not Phase.IDLE
        if phase is not self._phase or abs(now - self._reported) > _REPORT_PERIOD:
            self._phase, self._reported = phase, now
            self._report(now)
            self._start_if_told(now)
        controller.prepare()

    def _report(self, now: float) -> None:
        stamp = self._timeline.to_clock(now)
        status = replace(self._controller.status(), stamp=stamp)
        if status.envelope is not None:
            self._publish_envelope(conversions.envelope_message(status.envelope, stamp))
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
            self._publish_horizon(PoseArray(conversions.header(stamp), poses))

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
