# The AscTec Hummingbird as RotorS models it, with a forward camera.
format: 1
name: hummingbird
mass: 0.731                               # kg, ready to fly
inertia: [0.0078, 0.0078, 0.014]          # kg m², about x, y and z
radius: 0.27                              # m, centre to rotor tip
ground_clearance: 0.06                    # m, the centre's height at rest
drag: 0.2                                 # 1/s, deceleration per airspeed in the rotor plane, at hover
max_rates: [9.0, 9.0, 2.5]                # rad/s, the most that is ever commanded
rate_time_constants: [0.035, 0.035, 0.15] # s, how quickly the rate loop follows a command
command_delay: 0.015                      # s, from sending a command to the rotors' response
rotors:
  arm_length: 0.17                        # m
  thrust_coefficient: 8.54858e-6          # N s², thrust = coefficient × speed²
  torque_per_thrust: 0.016                # m
  drag_coefficient: 8.06428e-5            # kg, force = coefficient × speed × in-plane airspeed
  rolling_coefficient: 1.0e-6             # kg m, torque = coefficient × speed × in-plane airspeed
  max_speed: 838                          # rad/s
  spin_up_time: 0.0125                    # s, first-order lag
  spin_down_time: 0.025                   # s
camera:
  mount:
    position: [0.06, 0.0, 0.04]           # m, in the body frame
    tilt_deg: 20                          # upwards
    pan_deg: 0                            # to the left
    roll_deg: 0                           # clockwise, seen from behind
  width: 320                              # px; this and the rest describe the simulated camera
  height: 240                             # px
  field_of_view_deg: 100                  # horizontal
  rate: 30                                # Hz
  fisheye: false                          # true simulates an equidistant lens, not a pinhole
  time_offset: 0                          # s from an image's stamp to the middle of its exposure
  readout_time: 0                         # s from the top row to the bottom row

# Optional, like the last three keys. The stack learns these in flight; race calibrate fills them in.
odometry_scale: 1                         # the odometry's distances over true ones
air:
  thrust_scale: 1                         # delivered over commanded thrust, at rest
  inflow_loss: 0                          # share of full thrust lost per m/s along the thrust axis
  edgewise_gain: 0                        # m/s² of thrust gained per (m/s)² across it
  body_drag: [0, 0, 0]                    # m/s² per (m/s)², along x, y and z
