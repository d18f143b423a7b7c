# A 5-inch racer with a wide, steeply tilted camera. Its thrust-to-weight of 6.1, rotor drag and
# motor lag are those that TU Delft identified for its A2RL drone
# (github.com/tudelft/optimal_quad_control_RL). Its size and inertia are typical of the class.
format: 1
name: racer
mass: 0.966                               # kg, ready to fly
inertia: [0.004, 0.004, 0.007]            # kg m², about x, y and z; simulation only
radius: 0.19                              # m, centre to rotor tip
ground_clearance: 0.04                    # m, the centre's height at rest
drag: 0.27                                # 1/s, deceleration per airspeed in the rotor plane, at hover
max_rates: [12.0, 12.0, 4.0]              # rad/s, the most that is ever commanded
rate_time_constants: [0.035, 0.035, 0.1]  # s, how quickly the rate loop follows a command
command_delay: 0.015                      # s, from sending a command to the rotors' response
rotors:
  arm_length: 0.1252                      # m, which leaves a rotor radius of 64.8 mm
  thrust_coefficient: 1.4973e-6           # N s², thrust = coefficient × speed²
  torque_per_thrust: 0.014                # m
  drag_coefficient: 5.187e-5              # kg, force = coefficient × speed × in-plane airspeed
  rolling_coefficient: 0                  # kg m, torque = coefficient × speed × in-plane airspeed
  max_speed: 3100                         # rad/s
  spin_up_time: 0.025                     # s, first-order lag
  spin_down_time: 0.025                   # s
camera:
  mount:
    position: [0.07, 0.0, 0.03]           # m, in the body frame
    tilt_deg: 40                          # upwards
    pan_deg: 0                            # to the left
    roll_deg: 0                           # clockwise, seen from behind
  width: 320                              # px; this and the rest describe the simulated camera
  height: 240                             # px
  field_of_view_deg: 155                  # horizontal; 116 vertical
  fisheye: true                           # an equidistant lens
  rate: 30                                # Hz
hardware:
  odometry_axes: flu                      # of the tracked body: frd (Snapdragon) or flu (ROS)
  odometry_is_level: true                 # false levels its reference frame by gravity at the start
  twist_frame: body                       # of its linear velocity: reference or body
  imu_axes: flu                           # frd (Snapdragon) or flu (ROS, MAVROS)
  thrust_curve: [0.7, 11.3, 45.5]         # N: a + b u + c u² for all rotors, at throttle u, 0 to 1
  coast_time: 0.5                         # s for which the IMU stands in for missing odometry
