"""The settings of PX4 and MAVROS that our safety promises rest on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Callable, Container, Mapping

# For each parameter: whether a value will do, and what to set it to.
REQUIRED: dict[str, tuple[Callable[[float], bool], str]] = {
    "COM_RC_OVERRIDE": (
        lambda value: bool(int(value) & 2),
        "3, or the sticks do nothing in OFFBOARD",
    ),
    "MAN_OVERRIDE_SPD": (lambda value: value > 0, "1, or the sticks do nothing in OFFBOARD"),
    "COM_RC_IN_MODE": (lambda value: value == 0, "0, or a joystick can shut the radio out"),
    "COM_OF_LOSS_T": (
        lambda value: 0.2 <= round(value, 3) <= 0.5,
        "0.3, the seconds for which our last command acts if this computer fails",
    ),
    "COM_OBL_RC_ACT": (
        lambda value: value in (0, 1, 4),
        "1 (the pilot flies, in altitude mode) or 4 (land); stabilized mode would take off by "
        "itself with the stick at hover, and returning, holding or terminating is unsafe indoors",
    ),
    "NAV_RCL_ACT": (lambda value: value == 3, "3, so that it lands if the radio is lost"),
    **dict.fromkeys(
        ("FD_FAIL_R", "FD_FAIL_P"),
        (lambda value: value in (0, 180), "0, or PX4 takes a racing tilt for a crash, and disarms"),
    ),
    "RC_MAP_KILL_SW": (lambda value: value > 0, "the channel of the pilot's kill switch"),
}
_OLD, _NEW = "COM_RC_OVERRIDE", "MAN_OVERRIDE_SPD"  # PX4 1.18 has replaced one by the other


def names_to_read(known: Container[str]) -> list[str]:
    """Those of `REQUIRED` that this PX4 may have, given those that it is known to have."""
    absent = _NEW if _OLD in known else _OLD if _NEW in known else None
    return [name for name in REQUIRED if name != absent]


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
        for name in names_to_read(self.values):
            will_do, wanted = REQUIRED[name]
            if name not in self.values:
                return f"{name} can't be read from PX4 yet: wait for its parameters"
            if not will_do(self.values[name]):
                return f"PX4's {name} is {self.values[name]:g}: set it to {wanted}"
        return ""
