# The state of the guard and the flight controller, from the node that drives the motors.
string authority         # whose commands reach the motors: nobody, computer or pilot
string fault             # why the output is not fit to fly; empty if it is
string stop_reason       # why the motors were stopped; they stay off until zero thrust is commanded
string battery           # unknown, good, low or critical
bool is_throttle_closed  # the pilot has control, with the throttle stick at idle
