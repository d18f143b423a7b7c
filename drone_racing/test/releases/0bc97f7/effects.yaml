battery_dip: 0.0
battery_sag: 0.0
body_drag: [0.0, 0.0, 0.0]
command_delay: 0.0
dropped_frames: 0.0
edgewise_gain: 0.0
exposure: 7.76372930957192e-05
focal_length: 0.0
gate_size: 0.0
image_noise: 0.0
imu_bias_walk: 0.0
imu_vibration: 0.0
inflow_loss: 0.0
mass: 0.0
mount_deg: [1.0, 0.0, 0.0]
odometry_drift: 0.0
odometry_scale: 0.0
odometry_tilt_deg: 0.0
odometry_velocity: 0.0
rate_lag: 0.0
readout_time: 0.0
rotor_drag: 0.0
scene: 0.0
stamp_jitter: 0.0
thrust_lag: 0.0
time_offset: -0.02
wind: 1.0
