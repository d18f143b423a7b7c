# The public interface of this release, read from its code.
python:
  racing_bringup.scenario:make_scenario: [values, folder]
  racing_bringup.lockstep:Lockstep: [scenario, listener]
  racing_bringup.lockstep:Lockstep.run: [self]
  gate_perception.detector:GateDetector: [weights, networks]
  gate_perception.detector:GateDetector.detect: [self, image, camera, mount, gate_size]
  racing_common.track:Track: [name, closed, start_position, start_yaw, gate_size, gates, map_sigma, room, obstacles]
  racing_common.track:Gate: [position, yaw, size, frame_width, via]
  racing_common.track_file:load_track: [path, vehicle_radius]
  racing_common.track_file:save_track: [track, path]
  racing_common.camera:Camera: [width, height, focal, centre, model, distortion]
  racing_common.camera:Mount: [position, tilt_deg, pan_deg, roll_deg]
  racing_common.calibration:load_camera: [path]
  racing_common.signals:GateMeasurement: [mean, variance, score, pixel, corners_body]
  racing_common.signals:GateMeasurements: [stamp, gates]
  racing_common.signals:GateMap: [stamp, poses, covariances, last_seen, start_pose, passed, image_stamp]
  racing_common.signals:State: [stamp, position, orientation, velocity, rates_body]
  racing_common.signals:Imu: [stamp, rates_body, specific_force_body]
  racing_common.signals:Reference: [stamp, step, positions, velocities, accelerations, look_at, finished]
  racing_common.signals:Command: [stamp, thrust, rates_body]
  racing_common.signals:ControllerStatus: [stamp, phase, reason, flight, tracking_error, thrust_scale, solve_time, envelope]
  racing_common.mission:Mission: [track, vehicle, settings]
  racing_sim.realism:Realism.alone: [effect, times_end]
  racing_onboard.stack:FlightStack: [mission, parts, listener]
  racing_onboard.stack:FlightStack.from_options: [values, folder]
  racing_onboard.stack:FlightStack.add_imu: [self, imu]
  racing_onboard.stack:FlightStack.add_odometry: [self, state]
  racing_onboard.stack:FlightStack.add_image: [self, stamp, image, camera]
  racing_onboard.stack:FlightStack.add_measurements: [self, measurements]
  racing_onboard.stack:FlightStack.start: [self, now]
  racing_onboard.stack:FlightStack.hold: [self, now]
  racing_onboard.stack:FlightStack.land: [self, now]
  racing_onboard.stack:FlightStack.cut_motors: [self, now]
  racing_onboard.stack:FlightStack.set_pilot: [self, now, in_control]
  racing_onboard.stack:FlightStack.set_link_status: [self, now, status]
  racing_onboard.stack:FlightStack.command: [self, now]
  racing_onboard.stack:FlightStack.status: [self]
  racing_onboard.plugins:Detector.detect: [self, image, camera, mount, gate_size]
  racing_onboard.plugins:Planner.plan: [self, state, gate_map, status]
  racing_onboard.plugins:Controller.command: [self, state, reference]
members:
  racing_common.track:Track: [entry_at, frame_of, frame_radii, frames, free_distance, length, map_sigma, obstacles, passes,
    room, with_frames]
  racing_common.track:Gate: [bars, clearance, corners, crossing, frame_width, from_gate, is_in_opening, is_passed, normal,
    opening, rotation, to_gate]
  racing_common.camera:Camera: [contains, distortion, matrix, model, pinhole, project, rays]
  racing_common.camera:Mount: [body_from_optical, orientation, pan_deg, position, roll_deg, tilt_deg]
  racing_common.signals:GateMeasurement: [is_valid]
  racing_common.signals:State: [is_finite, jumps_to, rotation]
  racing_common.signals:Imu: [is_finite]
  racing_common.signals:Reference: [finished, is_valid]
  racing_common.signals:ControllerStatus: [before_flight, envelope, limited_by]
  racing_common.signals:Phase: [FAILSAFE, HOLD, IDLE, LAND, MANUAL, RACE, TAKEOFF]
  racing_common.mission:Mission: [from_texts, is_on_gates, passes, to_texts]
flags:
  fly: [--speed, --laps, --detector, --planner, --controller, --odometry-source, --seed, --map, --conditions, --displace,
    --drift, --no-vision, --record, --lockstep, --out, --vehicle, --settings, --weights, --camera, --grey, --wind, --mass-factor]
  detect: [--camera, --gate-size, --json, --out, --detector, --weights]
  map: [--out, --force, --gate-size, --vehicle, --camera, --start-height, --detector, --weights, --closed, --open, --image-topic,
    --camera-info-topic, --odometry-topic, --body-frame, --odometry-axes]
  replay: [--out, --every-image, --no-video, --gate, --weights, --detector, --planner, --controller, --odometry-source,
    --settings, --track, --vehicle, --camera, --keep-origin, --start-height, --image-topic, --camera-info-topic, --odometry-topic,
    --imu-topic, --body-frame, --odometry-axes]
  calibrate: [--vehicle, --out, --force, --track, --camera, --weights, --image-topic, --camera-info-topic, --odometry-topic,
    --imu-topic, --body-frame, --odometry-axes]
  dataset: [--out, --gate, --gate-size, --vehicle, --camera, --image-topic, --camera-info-topic, --odometry-topic, --body-frame,
    --odometry-axes, --images, --count, --seed, --held-out, --photos, --panoramas]
  train: [--out, --detector, --weights, --scratch, --resume, --steps, --rate, --rendered, --seed, --photos, --panoramas]
  evaluate: [--out, --detector, --weights, --against-torch, --photos]
  bench: [--page, --more, --out, --seeds, --first-seed, --jobs]
  check: [--vehicle, --settings, --weights, --camera, --odometry-source, --body-frame, --betaflight, --offline, --odometry-topic,
    --imu-topic, --image-topic, --camera-info-topic]
launch_arguments:
  sim: [namespace, track, map, vehicle, settings, speed, laps, planner, detector, controller, odometry_source, with_perception,
    with_mapping, with_planner, with_mpc, vision, weights, seed, displace, drift, out, record, conditions, camera, grey,
    wind, mass_factor, patient, onboard]
  rotors: [gui, real_time_factor, rviz, namespace, track, map, vehicle, settings, speed, laps, planner, detector, controller,
    odometry_source, with_perception, with_mapping, with_planner, with_mpc, vision, weights, seed, displace, drift, out,
    record]
  drone: [track, vehicle, output, speed, laps, planner, detector, controller, odometry_source, with_gate_odometry, with_perception,
    with_mapping, with_planner, with_mpc, vision, settings, weights, namespace, odometry, body_frame, odometry_state,
    imu, image, camera_info, calibration, compressed, mavros, port, record, out]
  stand_in: [track, output, speed, conditions, record, operator]
  demonstrate: [out, overwrite, gate_width, gate_height, closed, vision, vehicle, detector, weights, namespace, adapter,
    odometry, body_frame, odometry_axes, start_height, odometry_state, imu, image, camera_info, calibration, compressed,
    record]
  replay: [bag, rate, loop, rviz, record, out, weights, settings, planner, detector, controller, odometry_source, track,
    vehicle, camera, keep_origin, image_topic, camera_info_topic, odometry_topic, imu_topic, body_frame, odometry_axes,
    start_height]
  visualise: [namespace, image, compressed]
  compare_simulators: []
nodes:
  sim: [/hummingbird/gate_odometry, /hummingbird/mapping, /hummingbird/mission, /hummingbird/mpc, /hummingbird/odometry_drift,
    /hummingbird/perception, /hummingbird/planner, /hummingbird/rate_loop, /hummingbird/referee, /hummingbird/simulator]
  rotors: [/hummingbird/gate_odometry, /hummingbird/gazebo_stage, /hummingbird/mapping, /hummingbird/mission, /hummingbird/mpc,
    /hummingbird/odometry_drift, /hummingbird/perception, /hummingbird/planner, /hummingbird/rate_loop, /hummingbird/referee]
  drone: [/drone/command_output, /drone/gate_odometry, /drone/mapping, /drone/mission, /drone/mpc, /drone/odometry_adapter,
    /drone/perception, /drone/planner, /drone/standby_output]
  stand_in: [/drone/command_output, /drone/gate_odometry, /drone/mapping, /drone/mission, /drone/mpc, /drone/odometry_adapter,
    /drone/perception, /drone/planner, /drone/referee, /drone/simulator, /drone/stand_in, /drone/standby_output]
  demonstrate: [/drone/demonstration, /drone/odometry_adapter, /drone/perception]
  replay: [/replay/gate_odometry, /replay/mapping, /replay/mpc, /replay/perception, /replay/planner, /replay/player]
  visualise: [/hummingbird/rviz, /hummingbird/visualisation]
  compare_simulators: [/compare_simulators]
executables: [gate_mapping/mapping, gate_perception/perception, racing_bringup/command_output, racing_bringup/compare_simulators,
  racing_bringup/delayed_rate_loop, racing_bringup/demonstration, racing_bringup/gate_odometry, racing_bringup/gazebo,
  racing_bringup/mission, racing_bringup/odometry_adapter, racing_bringup/odometry_drift, racing_bringup/player, racing_bringup/recorder,
  racing_bringup/referee, racing_bringup/simulator, racing_bringup/stand_in, racing_bringup/visualisation, racing_mpc/mpc,
  racing_mpc/planner, racing_mpc/rate_loop]
md5: {racing_msgs/Calibration: 02fb6d0ce53ec39b023b5fd475c03de9, racing_msgs/ControllerStatus: 1406be2ec7ec5dc62cca5ad8536e1c87,
  racing_msgs/FlightEnvelope: 76e22cd7c1fa0d38ca1ac4c3edb3ce62, racing_msgs/GateMap: 2149019e1825da609cb3e2c9d3043884,
  racing_msgs/GateMeasurement: c36f97affe121dea418164dc6683bce3, racing_msgs/GateMeasurements: fea3bfec626207af8e4b209e152b8416,
  racing_msgs/Mission: cb821ec0aeaa2ab46833bfd7cc36f60f, racing_msgs/OdometryAdvice: b22f3a9bd51ee84e02c07512ebdd93d0,
  racing_msgs/OutputStatus: 634fb8cf75227abe3eaa43983e76d5a8, racing_msgs/Reference: 999226d0c72e0ec917c02cfd31a28f76}
