"""The settings of PX4 and MAVROS that our safety promises rest on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Callable, Mapping

# For each parameter: whether a value will do, and what to set it to.
REQUIRED: dict[str, tuple[Callable[[float], bool], str]] = {
    "COM_RC_OVERRIDE": (
        lambda value: bool(int(value) & 2),
        "3, or the sticks do nothing in OFFBOARD",
    ),
    "COM_OF_LOSS_T": (
        lambda value: 0.2 <= round(value, 3) <= 0.5,
        "0.3, the seconds for which our last command acts if this computer fails",
    ),
    "COM_OBL_RC_ACT": (
        lambda value: value in (0, 1, 2, 4),
        "2 (the pilot flies) or 4 (land), as returning, holding or terminating is unsafe indoors",
    ),
    "RC_MAP_KILL_SW": (lambda value: value > 0, "the channel of the pilot's kill switch"),
}


@dataclass(frozen=True, eq=False)
class Parameters:
    """Those of `REQUIRED` that could be read, and MAVROS's setpoint_raw/thrust_scaling."""

    values: Mapping[str, float]
    thrust_scaling: float  # 0 if it is unset

    @cached_property
    def fault(self) -> str:
        """The first that is wrong, with its fix; empty if none is."""
        if self.thrust_scaling <= 0:
            return (
                "MAVROS discards thrust: set setpoint_raw/thrust_scaling to 1.0 in its "
                "configuration file, and restart MAVROS"
            )
        for name, (will_do, wanted) in REQUIRED.items():
            if name not in self.values:
                return f"{name} can't be read from PX4: wait for MAVROS to fetch the parameters"
            if not will_do(self.values[name]):
                return f"PX4's {name} is {self.values[name]:g}: set it to {wanted}"
        return ""
