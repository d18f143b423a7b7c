"""The base of every node that drives motors."""

from __future__ import annotations

import abc
import math
import threading

import rospy
from mav_msgs.msg import RateThrust
from racing_msgs import msg
from std_msgs.msg import String
from std_srvs.srv import Trigger, TriggerRequest, TriggerResponse

from racing_common.link_status import LinkStatus
from racing_common.mission import Mission
from racing_common.ros import conversions, node, wire
from racing_common.ros.inbox import Inbox, Wait
from racing_common.ros.output_status import link_status_message
from racing_common.signals import Command, Imu
from racing_common.timeline import Timeline
from racing_mpc.safety.guard import CUT, REPORT_PERIOD, Guard

_STEERING_PERIOD = 0.008  # s between two commands of the guard's own
_PATIENCE = 0.013  # s of waiting for a command, a little more than they take
_FAULT_PERIOD = 0.2  # s between two messages on output_fault
_REPEAT_AFTER = 0.025  # s; any sooner, and the SBUS bridge would drop the fresh one that follows


class GuardedOutput(abc.ABC):
    """Runs command/rate_thrust through a `Guard`, and calls `send` for every command.

    It serves cut_motors, so that the service outlives the controller. Its hooks are called under
    `lock`, and their times are on a `Timeline`.
    """

    needs_imu_at_once = False  # otherwise samples are read when a command comes

    def __init__(self, mission: Mission) -> None:
        self.lock = threading.Lock()
        self.guard = Guard(mission)
        self._timeline = Timeline()
        self.inbox = Inbox()
        self._diagnostics = node.Diagnostics()
        self._publish_status = node.publisher("output_status", msg.OutputStatus, queue=10)
        self._publish_fault = node.publisher("output_fault", String)
        self._service: rospy.Service | None = None
        self._reported: LinkStatus | None = None
        self._sent_at = self._reported_at = self._fault_reported_at = -math.inf
        self._is_ending = False

    def now(self) -> float:
        """The time, which no step of the system clock disturbs. The caller holds `lock`."""
        return self._timeline.now(rospy.get_time())

    def connect(self) -> None:
        """Starts the flow, once the subclass is ready to send."""
        self.inbox.subscribe("command/rate_thrust", RateThrust, self._on_command, urgent=True)
        self.inbox.subscribe("followed_path", wire.Reference, self._on_path)
        self.inbox.subscribe("odometry", wire.Odometry, self._on_odometry, queue=10)
        self.inbox.subscribe("gate_map", msg.GateMap, self._on_gate_map)
        self.inbox.subscribe("imu", wire.Imu, self._on_imu, 50, self.needs_imu_at_once)

    def run(self) -> None:
        """Until shutdown."""
        self.inbox.spin(self._after_round)

    def serve_cut_motors(self) -> None:
        """Offers the service, in place of any other node that has."""
        if self._service is not None:
            self._service.shutdown()
        self._service = rospy.Service("cut_motors", Trigger, self._on_cut)

    @abc.abstractmethod
    def send(self, now: float, command: Command) -> None:
        """Passes a command on. Its stamp is ROS time, and zero thrust means motors off."""

    def on_imu(self, imu: Imu) -> Imu:
        """The sample along the body's axes."""
        return imu

    def wait(self) -> Wait:
        """How long to sleep after a round."""
        return Wait(0.0, _STEERING_PERIOD if self.guard.is_steering else _PATIENCE)

    def status(self, now: float) -> LinkStatus | None:
        """What to report, if anything."""
        return self.guard.status()

    def cut(self, now: float) -> None:
        """The operator has called cut_motors."""
        self.guard.stop(CUT)

    def update(self) -> None:
        """Sends what the guard allows now. The caller holds `lock`."""
        self._sent_at = now = self.now()
        if self._is_ending:
            self.guard.stop("the node is ending")
        command = self.guard.command(now)
        self._timeline.is_in_flight = self.guard.is_spinning
        self.send(now, Command(self._timeline.to_clock(now), command.thrust, command.rates_body))

    def report(self, now: float) -> None:
        """Publishes the status if it has changed or is due. The caller holds `lock`."""
        status = self.status(now)
        has_changed = status != self._reported
        if status is None or not (has_changed or abs(now - self._reported_at) > REPORT_PERIOD):
            return
        self._reported, self._reported_at = status, now
        self._publish_status(link_status_message(status))
        if has_changed or abs(now - self._fault_reported_at) > _FAULT_PERIOD:
            self._fault_reported_at = now
            self._publish_fault(String(status.fault))
            self._diagnostics.report(
                node.ERROR if status.fault else node.OK, status.fault or "ready"
            )

    def stop_motors(self) -> None:
        """For good: the process is ending."""
        with self.lock:
            self._is_ending = True
            self.update()

    def _on_cut(self, _: TriggerRequest) -> TriggerResponse:
        with self.lock:
            self.cut(self.now())
            self.update()
            self.report(self.now())
            return TriggerResponse(True, "idle")

    def _on_command(self, message: RateThrust) -> None:
        with self.lock:
            self.guard.add_command(self.now(), conversions.command_from(message))
            self.update()

    def _on_path(self, message: wire.Reference) -> None:
        with self.lock:
            self.guard.add_path(message.value)

    def _on_odometry(self, message: wire.Odometry) -> None:
        with self.lock:
            self.guard.add_odometry(self._timeline.retime("odometry", message.value))

    def _on_gate_map(self, message: msg.GateMap) -> None:
        gate_map = conversions.gate_map_from(message)
        with self.lock:
            self.guard.add_gate_map(gate_map)

    def _on_imu(self, message: wire.Imu) -> None:
        with self.lock:
            self.guard.add_imu(self._timeline.retime("imu", self.on_imu(message.value)))

    def _after_round(self) -> Wait:
        with self.lock:
            now = self.now()
            period = _STEERING_PERIOD / 2 if self.guard.is_steering else _REPEAT_AFTER
            if abs(now - self._sent_at) > period:
                self.update()
            self.report(now)
            return self.wait()
