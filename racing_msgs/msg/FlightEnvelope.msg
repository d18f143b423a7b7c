# What the controller has learnt of the vehicle, and how much of it a plan may use.
Header header
float64 thrust_scale   # this and the next four are the vehicle file's keys, estimated with caution
float64 inflow_loss
float64 edgewise_gain
float64[3] body_drag
float64 rotor_drag
float64[2] wind        # m/s, in the odometry frame
float64 command_delay  # s
float64 thrust_share   # of full thrust: the most that flight so far justifies
float64[] efforts      # for the leg to each gate: 0 to 1, the share of the settings' limits to use
float64 margin         # m to add to the gate margin, for tracking error
float64 speed_limit    # m/s, from the supervisor; inf if it has none
string limited_by      # what limits the speed now
