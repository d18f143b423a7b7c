"""The flying field, with an autopilot link and its stand-in between the stack and the motors."""

import numpy as np
from flying_field import OFF, Field

from racing_common.link_status import Authority
from racing_common.signals import Imu
from racing_sim.stand_in.autopilot import Aircraft, Radio
from racing_sim.stand_in.registry import AUTOPILOTS


class LinkedField(Field):
    def __init__(self, track, output, **options):
        super().__init__(track, **options)
        self.link, self.autopilot = (make(self.vehicle) for make in AUTOPILOTS[output])
        self.radio, self.charge = Radio(), 1.0
        self.sent = []  # times and messages

    def take_over(self, goal):
        self.pilot_goal = None if goal is None else np.array(goal, float)
        self.radio = Radio(takes_over=True, throttle=0.0 if goal is None else 0.4)

    def hand_back(self):
        self.radio = Radio(throttle=self.radio.throttle)

    def cut_motors(self):
        self.link.cut(self.time)
        self.stack.cut_motors(self.now)

    def drive(self, command):
        for message in self.link.send(self.time, command):
            self.sent.append((self.time, message))
            self.autopilot.receive(self.time, message)
        aircraft = Aircraft(Imu(self.time, self.rates, self._force), self.height == 0, self.charge)
        for message in self.autopilot.step(self.time, self.radio, aircraft):
            self.link.receive(self.time, message)
        self.stack.set_link_status(self.now, self.link.status(self.time))
        if self.autopilot.authority is Authority.PILOT:
            return self.sticks()
        return self.autopilot.command if self.autopilot.authority is Authority.COMPUTER else OFF
