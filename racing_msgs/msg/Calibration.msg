# What the gate filters have learnt in this flight, each value with its sigma.
Header header
float64[3] mount_deg            # the camera's tilt, pan and roll, as a vehicle file gives them
float64[3] rotation_body        # rad, the rotation vector from the vehicle file's mount to that one
float64[3] rotation_sigma
float64 time_offset             # s; an image's middle row is exposed at its stamp plus this
float64 time_offset_sigma
float64 readout_time            # s from the top row to the bottom row
float64 readout_time_sigma
float64 focal_scale             # the true focal length over the calibrated one
float64 focal_scale_sigma
float64 gate_scale              # the gates' true size over the track file's
float64 gate_scale_sigma
float64 odometry_scale          # the odometry's distances over true ones
float64 odometry_scale_sigma
float64[4] drift_rate           # of the odometry per metre flown: x, y, z (m), yaw (rad)
float64[4] drift_rate_sigma
