"""The stand-in PX4's choice of mode. It is held to recordings of PX4's own failsafe code."""

from __future__ import annotations

from typing import Mapping

from racing_onboard.autopilots.px4_messages import OFFBOARD

STABILIZED, ALTITUDE, POSITION, LAND = "STABILIZED", "ALTCTL", "POSCTL", "AUTO.LAND"

_AFTER_OFFBOARD_LOSS = {0: POSITION, 1: ALTITUDE, 2: STABILIZED}  # by COM_OBL_RC_ACT
_LOCKDOWN_TIME = 4.0  # s after arming in which a failure disarms
_EXCEPT_OFFBOARD = 4  # the bit of COM_RCL_EXCEPT


class Commander:
    """A failsafe overrides the mode that was asked for, and does not replace it.

    It is indoors: with no global position, holding and returning both come down to landing.
    """

    def __init__(self) -> None:
        self.is_armed = False
        self.intended = self.mode = STABILIZED
        self.is_failsafe = False
        self.has_radio = self.has_stream = self.has_position = self.is_overturned = False
        self._armed_at = 0.0
        self._lands = self._was_armed_without_radio = False

    def arm(self, now: float) -> None:
        """Arms, with no checks."""
        self.is_armed, self._armed_at = True, now

    def select(self, mode: str) -> None:
        """A switch or a command. While armed, it refuses a mode that can't run."""
        if not self.is_armed or (self.has_stream if mode == OFFBOARD else self.has_radio):
            self.intended = mode
            self._lands &= not self.has_radio

    def move_sticks(self, parameters: Mapping[str, float]) -> None:
        """Takes over from any mode that the sticks don't fly, where the parameters allow."""
        allowed = int(parameters.get("COM_RC_OVERRIDE", 0))
        allowed = 3 if parameters.get("MAN_OVERRIDE_SPD", -1) >= 0 else allowed
        if self.is_armed and allowed & {LAND: 1, OFFBOARD: 2}.get(self.mode, 0):
            self.select(POSITION)

    def update(self, now: float, parameters: Mapping[str, float]) -> None:
        """Chooses `mode`."""
        if self.is_overturned and now - self._armed_at < _LOCKDOWN_TIME:
            self.is_armed = False
        if self.has_radio or not self.is_armed:
            self._was_armed_without_radio = not self.has_radio
        is_excepted = int(parameters["COM_RCL_EXCEPT"]) & _EXCEPT_OFFBOARD
        is_ignored = self._was_armed_without_radio or (is_excepted and self.intended == OFFBOARD)
        self._lands |= not self.has_radio and not is_ignored and parameters["NAV_RCL_ACT"] > 0
        self._lands &= self.is_armed
        self.mode = self._fallback(parameters) if self.is_armed else self.intended
        self.is_failsafe = self.mode != self.intended

    def _fallback(self, parameters: Mapping[str, float]) -> str:
        mode = self.intended
        if mode == OFFBOARD and not self.has_stream:
            mode = _AFTER_OFFBOARD_LOSS.get(int(parameters["COM_OBL_RC_ACT"]), LAND)
        if self._lands:  # where the radio's loss is ignored, it falls back on sticks that are gone
            return LAND
        return ALTITUDE if mode == POSITION and not self.has_position else mode
