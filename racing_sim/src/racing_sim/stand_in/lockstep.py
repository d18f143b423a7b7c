"""drone.launch and the stand-in hardware, in lockstep."""

from __future__ import annotations

from racing_common.signals import Imu, State
from racing_onboard.odometry import OdometryAdapter, hardware_of, reorient_imu
from racing_sim.lockstep import Lockstep
from racing_sim.scenario import Scenario
from racing_sim.stand_in import snapdragon


class HardwareLockstep(Lockstep):
    """The scenario's vehicle needs a ``hardware`` section for Snapdragon odometry."""

    camera_delay = snapdragon.CAMERA_DELAY + Lockstep.camera_delay
    command_delay = snapdragon.COMMAND_DELAY + Lockstep.command_delay

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.adapter = OdometryAdapter(scenario.mission)
        self._imu_axes = hardware_of(scenario.mission.vehicle).imu_axes
        self._source = snapdragon.Snapdragon(scenario)

    def sense(self, truth: State, imu: Imu) -> State | None:
        """The odometry adapter."""
        self.adapter.add_status(self.stack.status())
        outputs = [self.adapter.add_odometry(raw) for raw in self.source(truth)]
        outputs.append(self.adapter.add_imu(reorient_imu(imu, self._imu_axes)))
        return next((state for state in reversed(outputs) if state is not None), None)

    def source(self, truth: State) -> list[State]:
        """What the odometry source publishes in this step."""
        return self._source.measure(truth)
