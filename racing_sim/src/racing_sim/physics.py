"""A quadrotor as RotorS models one: lagging, saturating rotors with drag, on a rigid body.

Realistic conditions add the forces of `racing_sim.aerodynamics`.
"""

from __future__ import annotations

import math
from xml.etree import ElementTree

import numpy as np

from racing_common.geometry import UP, Array, quaternion_from_euler
from racing_common.signals import Imu, State
from racing_common.track import Track
from racing_common.vehicle import Vehicle
from racing_sim.aerodynamics import Aerodynamics, Battery
from racing_sim.effects import Effects
from racing_sim.engine import add, add_gate_body, compile_model, mujoco

STEP = 0.005  # s between motor commands, IMU samples and ground truth
_SUBSTEPS = 2
_GRAVITY = 9.8  # m/s², as in RotorS's worlds
_WALL_THICKNESS = 0.1  # m
_ROTOR_DIRECTIONS = ((1, 0), (0, 1), (-1, 0), (0, -1))


class Quadrotor:
    """The vehicle, which collides with the floor, the gates, the room and its obstacles."""

    def __init__(self, vehicle: Vehicle, world: Track, effects: Effects | None = None) -> None:
        effects = effects or Effects()
        self.wind = np.zeros(3)  # m/s
        self.rotor_speeds = [0.0] * 4  # rad/s
        self._rotors = vehicle.rotors
        self._air, self._battery = Aerodynamics(vehicle, effects), Battery(effects, STEP)
        self._model = compile_model(_describe(vehicle, world))
        self._data = mujoco.MjData(self._model)
        self._steps = 0
        mujoco.mj_forward(self._model, self._data)
        self.state = self._read_state()

    def step(self, commanded_speeds: Array) -> None:
        """Advances by `STEP` with four rotor speeds (rad/s) commanded."""
        rotors, data = self._rotors, self._data
        mean_speeds, supply = [], math.sqrt(self._battery.thrust_factor)
        for rotor, commanded in enumerate(commanded_speeds.tolist()):
            target = min(max(commanded, 0.0), rotors.max_speed) * supply
            gap = self.rotor_speeds[rotor] - target
            lag = rotors.spin_up_time if gap < 0 else rotors.spin_down_time
            decay = math.exp(-STEP / lag)
            mean_speeds.append(target + gap * (1 - decay) * lag / STEP)
            self.rotor_speeds[rotor] = target + gap * decay
        data.ctrl[:] = [rotors.thrust_coefficient * speed**2 for speed in mean_speeds]
        self._battery.drain(sum((speed / rotors.max_speed) ** 3 for speed in mean_speeds) / 4)

        rotation = self.state.rotation
        airspeed_body = (self.state.velocity - self.wind).dot(rotation)
        flow_body = airspeed_body * -sum(mean_speeds)
        flow_body[2] = 0.0
        rotor_drag = rotors.drag_coefficient * rotation.dot(flow_body)
        air_force = rotation.dot(self._air.force_body(mean_speeds, airspeed_body))
        data.qfrc_applied[:3] = rotor_drag + air_force
        data.qfrc_applied[3:] = rotors.rolling_coefficient * flow_body

        mujoco.mj_step(self._model, data, _SUBSTEPS)
        self._steps += 1
        self.state = self._read_state()

    def exact_imu(self) -> Imu:
        """What a perfect IMU at the centre of mass reads now."""
        return Imu(self.state.stamp, self.state.rates_body, self._data.sensordata.copy())

    def move_gates(self, world: Track) -> None:
        """Puts the frames where ``world`` has them."""
        self._data.mocap_pos[:] = [frame.position for frame in world.frames]

    def _read_state(self) -> State:
        pose, twist = self._data.qpos.copy(), self._data.qvel.copy()
        return State(self._steps * STEP, pose[:3], pose[3:], twist[:3], twist[3:])


def _describe(vehicle: Vehicle, world: Track) -> ElementTree.Element:
    root = ElementTree.Element("mujoco")
    add(root, "option", timestep=STEP / _SUBSTEPS, gravity=(0, 0, -_GRAVITY))
    scene = add(root, "worldbody")
    add(scene, "geom", type="plane", size=(0, 0, 1))
    if world.start_position[2] > 0:
        half_pad = np.array([0.5, 0.5, world.start_position[2] / 2])
        add(
            scene, "geom", type="box", pos=world.start_position - [0, 0, half_pad[2]], size=half_pad
        )

    attitude = quaternion_from_euler(yaw=world.start_yaw)
    rest = world.start_position + UP * vehicle.ground_clearance
    body = add(scene, "body", pos=rest, quat=attitude)
    add(body, "freejoint")
    add(body, "inertial", pos=(0, 0, 0), mass=vehicle.mass, diaginertia=vehicle.inertia)
    add(body, "geom", type="box", size=(0.05, 0.05, vehicle.ground_clearance))
    add(body, "site", name="imu")
    add(add(root, "sensor"), "accelerometer", site="imu")

    actuators, rotors = add(root, "actuator"), vehicle.rotors
    for rotor, (x, y) in enumerate(_ROTOR_DIRECTIONS):
        hub = (x * rotors.arm_length, y * rotors.arm_length, 0)
        disc = (vehicle.radius - rotors.arm_length, 0.005)
        add(body, "geom", type="cylinder", pos=hub, size=disc)
        add(body, "site", name=f"rotor{rotor}", pos=hub)
        reaction = rotors.torque_per_thrust * (-1) ** rotor
        add(actuators, "motor", site=f"rotor{rotor}", gear=(0, 0, 1, 0, 0, reaction))

    for frame in world.frames:
        add_gate_body(scene, frame)
    for centre, size, yaw in world.room.slabs(_WALL_THICKNESS) if world.room else ():
        add(scene, "geom", type="box", pos=centre, size=size / 2, euler=(0, 0, math.degrees(yaw)))
    for obstacle in world.obstacles:
        half = obstacle.height / 2
        shape = {"pos": (*obstacle.position, half), "size": (obstacle.radius, half)}
        add(scene, "geom", type="cylinder", **shape)
    return root
