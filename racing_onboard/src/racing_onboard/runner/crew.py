"""What the crew sees and does, in the process that started the others."""

from __future__ import annotations

import math
import signal
import time
from multiprocessing.process import BaseProcess
from typing import Any, Mapping

from racing_common.errors import InputError
from racing_common.mission import Mission
from racing_common.signals import ControllerStatus, Phase
from racing_onboard.runner.post import Post
from racing_onboard.runner.terminal import Terminal

TOPICS = (
    *("ready", "bad_input", "notice", "finish", "diagnostics"),
    *("controller_status", "gate_map", "link_battery", "refusal"),
)
KEYS = {"s": "start", "h": "hold", " ": "hold", "l": "land"}
HELP = "keys: s start, h or space hold, l land, X cut the motors, q land and quit"
_PERIOD = 0.05  # s
_REPORT_AGE = 1.5  # s after which a fault that is not repeated has cleared
# Each of these can cause the faults of those after it, so the line names the first that has one.
_CAUSES = "command_output", "standby_output", "camera", "odometry", "perception", "mpc"


class Crew:
    """A hang-up changes nothing. Ctrl-C, q and SIGTERM land the aircraft, and then end."""

    def __init__(self, mission: Mission, post: Post, processes: Mapping[str, BaseProcess]) -> None:
        self.was_interrupted = False
        self.died: dict[str, str] = {}  # the processes that ended early, and how
        self._mission, self._post, self._processes = mission, post, processes
        self._starting = set(processes)
        self._status, self._passed, self._volts = ControllerStatus.before_flight(), 0, 0.0
        self._reports: dict[str, tuple[float, str]] = {}
        self._is_finished = self._awaits_answer = False

    def run(self) -> None:
        """Until it is told to end, and the aircraft is down. Raises a process's InputError."""
        for number in signal.SIGHUP, signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU:
            signal.signal(number, signal.SIG_IGN)
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, lambda *_: self._interrupt())
        post = self._post
        with Terminal() as terminal:
            terminal.say(HELP)
            while not (self._is_finished or post.is_over):
                time.sleep(_PERIOD)
                if set(terminal.keyboard) & set(post.wait(0.0, terminal.keyboard)):
                    for key in terminal.read_keys():
                        self._press(key)
                ended = {name for name, each in self._processes.items() if not each.is_alive()}
                for topic, value, sender, _ in post.receive():
                    self._hear(topic, value, sender, terminal)
                for name in ended - self.died.keys() if not self._is_finished else ():
                    self._mourn(name, terminal)
                if self.was_interrupted and post.in_flight:
                    post.send("request", "land")
                terminal.show(self.line())

    def line(self) -> str:
        """The phase, the progress, the battery, and whatever most needs the crew's attention."""
        phase = self._status.phase
        words = [phase.value, f"gate {self._passed}/{self._mission.passes}"]
        if self._volts:
            words.append(f"{self._volts:.1f} V")
        trouble = self._trouble()
        if phase is Phase.IDLE:
            return "  ".join([*words, trouble or "ready to start"])
        return "  ".join([*words, trouble or self._status.reason])

    def _trouble(self) -> str:
        if self.died:
            return f"{next(iter(self.died.values()))}: land, and start the program again"
        if self._starting:
            return f"starting: {', '.join(sorted(self._starting))}"
        now = self._post.now()
        if now - self._reports.get("mpc", (-math.inf,))[0] > _REPORT_AGE:
            return "the controller is silent"
        for name in (*_CAUSES, *self._reports):
            heard_at, trouble = self._reports.get(name, (now, ""))
            if trouble and now - heard_at < _REPORT_AGE:
                return trouble
        return ""

    def _press(self, key: str) -> None:
        if key == "q":
            self._interrupt()
        elif key == "X":
            self._post.send("output_cut", None)
        elif key in KEYS and not self.was_interrupted:
            self._post.send("request", KEYS[key])
            self._awaits_answer = True

    def _interrupt(self) -> None:
        if not self.was_interrupted:
            self.was_interrupted, self._post.told_to_end_at = True, time.monotonic()

    def _hear(self, topic: str, value: Any, sender: str, terminal: Terminal) -> None:
        if topic == "bad_input":
            raise InputError(value)
        if topic == "ready":
            self._starting.discard(sender)
            if not self._starting:
                self._post.send("all_ready", None)
        elif topic == "finish":
            self._is_finished = True
        elif topic == "notice":
            terminal.say(value)
        elif topic == "refusal" and self._awaits_answer:
            self._awaits_answer = False
            if value:
                terminal.say(f"refused: {value}")
        elif topic == "diagnostics":
            self._reports[sender] = self._post.now(), value.trouble
        elif topic == "controller_status":
            self._status = value
        elif topic == "gate_map":
            self._passed = value.passed
        elif topic == "link_battery":
            self._volts = value

    def _mourn(self, name: str, terminal: Terminal) -> None:
        code = self._processes[name].exitcode or 0
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else "has failed"
        self.died[name] = f"the {name} process {how}"
        terminal.say(self.died[name])
        self._post.send("stage_fault", self.died[name])
        self._is_finished = name in self._starting
