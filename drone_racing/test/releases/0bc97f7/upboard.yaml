# The paper's platform: an Intel UpBoard, with odometry from a Snapdragon Flight. Only the mass and
# the thrust-to-weight of 3 are published; measure the rest on your own aircraft.
format: 1
name: upboard
mass: 0.95                                # kg, ready to fly
inertia: [0.008, 0.008, 0.014]            # kg m², about x, y and z; simulation only
radius: 0.25                              # m, centre to rotor tip
ground_clearance: 0.06                    # m, the centre's height at rest
drag: 0.2                                 # 1/s, deceleration per airspeed in the rotor plane, at hover
max_rates: [7.0, 7.0, 2.5]                # rad/s, the most that is ever commanded
rate_time_constants: [0.04, 0.04, 0.15]   # s, how quickly the flight controller follows a rate
command_delay: 0.035                      # s, from sending a command to the rotors' response
rotors:                                   # in flight, only the full thrust that these give matters
  arm_length: 0.16                        # m
  thrust_coefficient: 2.16e-6             # N s², thrust = coefficient × speed²
  torque_per_thrust: 0.016                # m
  drag_coefficient: 4.6e-5                # kg, force = coefficient × speed × in-plane airspeed
  rolling_coefficient: 0                  # kg m, torque = coefficient × speed × in-plane airspeed
  max_speed: 1800                         # rad/s
  spin_up_time: 0.02                      # s, first-order lag
  spin_down_time: 0.03                    # s
camera:
  mount:
    position: [0.08, 0.0, 0.02]           # m, in the body frame
    tilt_deg: 10                          # upwards
    pan_deg: 0                            # to the left
    roll_deg: 0                           # clockwise, seen from behind
  width: 320                              # px; this and the rest describe the simulated camera
  height: 240                             # px
  field_of_view_deg: 100                  # horizontal
  rate: 10                                # Hz
hardware:
  odometry_axes: frd                      # of the sensor: frd (Snapdragon), flu (ROS) or optical
  odometry_mount:                         # of the point that it tracks, as for the camera
    position: [0.0, 0.0, 0.0]             # m, in the body frame
    tilt_deg: 0                           # upwards; pan_deg and roll_deg may be given too
  odometry_is_level: false                # false levels its reference frame by gravity at the start
  twist_frame: reference                  # of its linear velocity: reference or body
  imu_axes: frd                           # frd (Snapdragon), flu (ROS, MAVROS) or optical (RealSense)
  imu_mount:
    position: [0.0, 0.0, 0.0]             # m, in the body frame
    tilt_deg: 0                           # upwards
  thrust_curve: [0.0, 8.0, 20.0]          # N: a + b u + c u² for all rotors, at PX4's throttle u, 0 to 1
  coast_time: 0.5                         # s for which the IMU stands in for missing odometry
