# The default settings. A file of your own needs only the keys that it changes.
format: 1

race:
  planner: racing                      # racing, or waypoints for the paper's straight lines
  vision: true                         # false flies on the map and odometry alone
  speed: 20                            # m/s, a cap
  laps: 3                              # an open track is flown once
  odometry_source: external            # or gates, to fly on the camera and the IMU alone

mapping:
  assignment: all_visible              # or next_gate: the paper's nearest-gate, next-gate-only rule
  share_drift: true                    # drift seen at one gate corrects the others
  prior_sigma: [1.2, 1.2, 0.35, 0.2]   # m, m, m, rad: how wrong the map may be, without a map_sigma
  wander: [0.02, 0.02, 0.01, 0.01]     # m/√s and rad/√s: process noise of each gate's pose
  drift: [0.035, 0.035, 0.02, 0.0015]  # m/√m and rad/√m: the odometry's random walk; steady drift is learnt
  correlation_time: 0.2                # s over which the network repeats an error
  attitude_sigma: 0.006                # rad, noise of the odometry's attitude
  stamp_sigma: 0.003                   # s, jitter of an image's stamp
  max_range: 18                        # m, beyond which measurements are dropped
  gate_sigmas: 4                       # the Mahalanobis distance at which they are dropped
  max_move: 4                          # m that a gate may be moved and still be followed

planning:
  rate: 20                             # Hz
  waypoint_offset: 1.1                 # m before and behind each gate
  frame_margin: 0.5                    # m between the rotors and a frame, when going round it
  min_height: 0.55                     # m above the floor
  acceleration: 7                      # m/s², of the waypoint planner
  corner_cut: 0.12                     # m by which it expects a corner to be rounded
  unsure_sigma: 0.7                    # m, above which a gate counts as not found
  look_distance: 4                     # m from which to look for such a gate
  search_speed: 1.5                    # m/s while looking
  search_time: 8                       # s, after which the map is trusted

racing:
  thrust_share: 0.92                   # of full thrust, at most; the rest is the controller's reserve
  rate_share: 0.65                     # of the vehicle's roll and pitch rate limit
  min_lift: 4.0                        # m/s², the least upward part of the thrust
  gate_margin: 0.25                    # m between the rotors and the frame of a known gate
  margin_sigmas: 1                     # the margin grows by this many sigmas of the gate's position
  scouting_speed: 5                    # m/s near gates that are not found yet
  first_lap_speed: 8                   # m/s near gates in lap 1; map_sigma scales it by √(1.2 m / σ)
  agility: 2.5                         # 1/s, acceleration allowed per m/s of speed limit
  iterations: 5                        # of the optimiser, per replan
  first_thrust_share: 0.3              # of full thrust, that a plan may use before any has been flown well
  leg_efforts: []                      # for the leg to each gate, 0.25 to 1 of the limits; a memory sets both

mpc:
  rate: 100                            # Hz
  steps: 12                            # in the horizon
  step: 0.05                           # s
  thrust_shares: [0.04, 0.97]          # least and most, of full thrust
  observer_bandwidth: 3.0              # rad/s, for forces that the learnt model lacks; 0 learns no forces
  weights:
    position: [200, 200, 300]          # 1/m²
    velocity: 10                       # s²/m²
    attitude: 15                       # 1/rad², against the feed-forward thrust direction
    view: [12, 0.3]                    # 1/rad², the next gate off the image centre: across, up
    thrust: 0.06                       # s⁴/m², against the feed-forward thrust
    rates: [0.25, 0.25, 0.8]           # s²/rad²
    torque: 1.0                        # s²/rad², on a step in roll or pitch rate, which saturates rotors

safety:
  takeoff_height: 1.2                  # m above the start
  climb_speed: 1.0                     # m/s
  landing_speed: 0.6                   # m/s
  braking: 8                           # m/s²
  fence_margin: 12                     # m round the track's bounding box
  ceiling_margin: 5                    # m above its highest point
  max_tracking_error: 2.0              # m
  odometry_warning: 0.05               # s without odometry
  odometry_timeout: 0.2                # s without odometry
  odometry_jump: 0.5                   # m between a position and its prediction
  camera_timeout: 0.6                  # s without an image in the map
  reference_timeout: 0.4               # s without a plan
  command_timeout: 0.1                 # s without a command, before the guard takes over
  recovery_time: 5                     # s of holding for a fault to clear, before landing
  stall_time: 120                      # s of racing without passing a gate, before landing
