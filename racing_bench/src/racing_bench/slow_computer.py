"""A flight on a slower computer: each stage is charged a multiple of its processor time."""

from __future__ import annotations

import time
from collections import deque
from functools import partial
from typing import Any, Callable, TypeVar

from racing_bench.hooks import wrap
from racing_common.signals import Command, Reference, State
from racing_sim.results import FlightLog
from racing_sim.scenario import Scenario
from racing_sim.stand_in.lockstep import HardwareLockstep

_Result = TypeVar("_Result")


class Core:
    """Work is done at once, but the core then counts as busy, and holds the results back."""

    def __init__(self, slowdown: float, timer: Callable[[], float] = time.thread_time) -> None:
        self.busy_until = 0.0
        self.charged = 0.0  # s in all
        self.last_charge = 0.0  # s
        self._slowdown, self._timer = slowdown, timer
        self._results: deque[tuple[float, Callable[[], object]]] = deque()

    def run(self, now: float, work: Callable[..., _Result], *arguments: Any) -> _Result:
        """Calls ``work``, and charges for it."""
        began = self._timer()
        result = work(*arguments)
        self.last_charge = self._slowdown * (self._timer() - began)
        self.charged += self.last_charge
        self.busy_until = max(self.busy_until, now) + self.last_charge
        return result

    def when_done(self, deliver: Callable[[], object], later: float = 0.0) -> None:
        """Has `deliver_due` call this, ``later`` seconds after the work so far is done."""
        self._results.append((self.busy_until + later, deliver))

    def deliver_due(self, now: float) -> None:
        """Delivers the results whose time has come, in order."""
        while self._results and self._results[0][0] <= now:
            self._results.popleft()[1]()


class SlowComputer(HardwareLockstep):
    """The stand-in hardware, with a core each for perception, mapping, planning and control.

    A busy stage skips to its newest input, as its node would. ROS's own cost is not charged.
    """

    def __init__(self, scenario: Scenario, slowdown: float) -> None:
        super().__init__(scenario)
        self.cores = {
            name: Core(slowdown) for name in ("perception", "mapping", "planning", "control")
        }
        self._image: tuple[Any, ...] | None = None
        self._images_used = self._ticks = 0
        stack, control = self.stack, self.cores["control"]
        wrap(stack, "add_image", lambda _, *image: setattr(self, "_image", image))
        wrap(stack.planning, "add_odometry", self._plan)
        wrap(stack.control, "is_due", lambda is_due, now: now >= control.busy_until and is_due(now))
        wrap(stack.control, "tick", self._tick)
        wrap(stack.control, "prepare", lambda prepare: control.run(self.now, prepare))
        wrap(stack.bus.stages["command_output"], "add_command", self._send)

    def step(self) -> None:
        """See `Lockstep`."""
        for core in self.cores.values():
            core.deliver_due(self.now)
        if self._image is not None and self.now >= self.cores["perception"].busy_until:
            image, self._image = self._image, None
            self._detect(*image)
        super().step()

    def run(self) -> FlightLog:
        """Also measures the rates that were reached, and each core's load."""
        log = super().run()
        log.measured.update(
            image_rate=self._images_used / self.now,
            command_rate=self._ticks / self.now,
            loads={name: core.charged / self.now for name, core in self.cores.items()},
        )
        return log

    def _detect(self, *image: Any) -> None:
        assert self.stack.perception is not None
        perception, mapping = self.cores["perception"], self.cores["mapping"]
        measurements = perception.run(self.now, self.stack.perception.process, *image)
        self._images_used += 1
        if measurements is not None:
            # The map changes in place, so it is delayed beforehand, by its last update's charge.
            perception.when_done(
                lambda: mapping.run(self.now, self.stack.add_measurements, measurements),
                later=mapping.last_charge,
            )

    def _plan(self, plan: Callable[[State], Reference | None], state: State) -> None:
        core = self.cores["planning"]
        reference = core.run(self.now, plan, state) if self.now >= core.busy_until else None
        if reference is not None:
            core.when_done(partial(self.stack.control.health.add_reference, reference))

    def _tick(self, tick: Callable[[float], Command | None], now: float) -> Command | None:
        self._ticks += 1
        return self.cores["control"].run(self.now, tick, now)

    def _send(self, add_command: Callable[..., None], command: Command) -> None:
        self.cores["control"].when_done(partial(add_command, command))
