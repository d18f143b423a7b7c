# What the odometry from the gates and the IMU asks of the supervisor.
float64 speed_limit  # m/s; infinite for none
string reason        # for the limit
string fault         # unless empty: don't take off, or stop and land
