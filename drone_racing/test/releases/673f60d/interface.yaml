# The public interface of this release, read from its code.
python:
  racing_bringup.scenario:make_scenario: [values, folder]
  racing_bringup.lockstep:Lockstep: [scenario, listener]
  racing_bringup.lockstep:Lockstep.run: [self]
  gate_perception.detector:GateDetector: [weights, networks]
  gate_perception.detector:GateDetector.detect: [self, image, camera, mount, gate_size]
  racing_common.track:Track: [name, closed, start_position, start_yaw, gate_size, gates]
  racing_common.track:Gate: [position, yaw, size, frame_width, via]
  racing_common.track_file:load_track: [path, vehicle_radius]
  racing_common.track_file:save_track: [track, path]
  racing_common.camera:Camera: [width, height, focal, centre, model, distortion]
  racing_common.camera:Mount: [position, tilt_deg, pan_deg, roll_deg]
  racing_common.calibration:load_camera: [path]
  racing_common.signals:GateMeasurement: [mean, variance, score, pixel, corners_body]
members:
  racing_common.track:Track: [entry_at, frame_of, frame_radii, frames, length, passes, with_frames]
  racing_common.track:Gate: [bars, clearance, corners, crossing, frame_width, from_gate, is_in_opening, is_passed,
    normal, rotation, to_gate]
  racing_common.camera:Camera: [contains, distortion, matrix, model, pinhole, project, rays]
  racing_common.camera:Mount: [body_from_optical, orientation, pan_deg, position, roll_deg, tilt_deg]
flags:
  fly: [--speed, --laps, --planner, --seed, --map, --displace, --drift, --no-vision, --record, --lockstep, --out,
    --vehicle, --settings, --weights, --camera, --grey, --wind, --mass-factor]
  detect: [--camera, --gate-size, --json, --out, --weights]
  map: [--out, --force, --gate-size, --vehicle, --camera, --weights, --closed, --open, --image-topic, --camera-info-topic,
    --odometry-topic]
  replay: [--out, --every-image, --no-video, --gate, --weights, --settings, --track, --vehicle, --camera, --keep-origin,
    --image-topic, --camera-info-topic, --odometry-topic]
  dataset: [--out, --gate, --gate-size, --vehicle, --camera, --image-topic, --camera-info-topic, --odometry-topic,
    --count, --seed, --held-out, --photos]
  train: [--out, --weights, --scratch, --resume, --steps, --rate, --rendered, --seed, --photos]
  evaluate: [--out, --weights, --against-torch, --photos]
  bench: [--out, --seeds, --first-seed, --jobs]
  check: [--vehicle, --settings, --weights, --camera, --offline, --odometry-topic, --imu-topic, --image-topic, --camera-info-topic]
launch_arguments:
  sim: [namespace, track, map, vehicle, settings, speed, laps, planner, vision, weights, seed, displace, drift,
    out, record, camera, grey, wind, mass_factor, patient, onboard]
  rotors: [gui, real_time_factor, rviz, namespace, track, map, vehicle, settings, speed, laps, planner, vision,
    weights, seed, displace, drift, out, record]
  drone: [track, vehicle, output, speed, laps, planner, vision, settings, weights, namespace, odometry, odometry_state,
    imu, image, camera_info, calibration, compressed, mavros, record, out]
  stand_in: [track, output, speed, record, operator]
  demonstrate: [out, overwrite, gate_width, gate_height, closed, vision, vehicle, weights, namespace, adapter, odometry,
    odometry_state, imu, image, camera_info, calibration, compressed, record]
  replay: [bag, rate, loop, rviz, record, out, weights, settings, track, vehicle, camera, keep_origin, image_topic,
    camera_info_topic, odometry_topic]
  visualise: [namespace, image, compressed]
  compare_simulators: []
nodes:
  sim: [/hummingbird/mapping, /hummingbird/mission, /hummingbird/mpc, /hummingbird/odometry_drift, /hummingbird/perception,
    /hummingbird/planner, /hummingbird/rate_loop, /hummingbird/referee, /hummingbird/simulator]
  rotors: [/hummingbird/gazebo_stage, /hummingbird/mapping, /hummingbird/mission, /hummingbird/mpc, /hummingbird/odometry_drift,
    /hummingbird/perception, /hummingbird/planner, /hummingbird/rate_loop, /hummingbird/referee]
  drone: [/drone/command_output, /drone/mapping, /drone/mission, /drone/mpc, /drone/odometry_adapter, /drone/perception,
    /drone/planner, /drone/standby_output]
  stand_in: [/drone/command_output, /drone/mapping, /drone/mission, /drone/mpc, /drone/odometry_adapter, /drone/perception,
    /drone/planner, /drone/referee, /drone/simulator, /drone/stand_in, /drone/standby_output]
  demonstrate: [/drone/demonstration, /drone/odometry_adapter, /drone/perception]
  replay: [/replay/mapping, /replay/mpc, /replay/perception, /replay/planner, /replay/player]
  visualise: [/hummingbird/rviz, /hummingbird/visualisation]
  compare_simulators: [/compare_simulators]
executables: [gate_mapping/mapping, gate_perception/perception, racing_bringup/command_output, racing_bringup/compare_simulators,
  racing_bringup/demonstration, racing_bringup/gazebo, racing_bringup/mission, racing_bringup/odometry_adapter,
  racing_bringup/odometry_drift, racing_bringup/player, racing_bringup/recorder, racing_bringup/referee, racing_bringup/simulator,
  racing_bringup/stand_in, racing_bringup/visualisation, racing_mpc/mpc, racing_mpc/planner, racing_mpc/rate_loop]
md5: {racing_msgs/ControllerStatus: 1406be2ec7ec5dc62cca5ad8536e1c87, racing_msgs/GateMap: 2149019e1825da609cb3e2c9d3043884,
  racing_msgs/GateMeasurement: c36f97affe121dea418164dc6683bce3, racing_msgs/GateMeasurements: fea3bfec626207af8e4b209e152b8416,
  racing_msgs/Mission: cb821ec0aeaa2ab46833bfd7cc36f60f, racing_msgs/Reference: 999226d0c72e0ec917c02cfd31a28f76}
