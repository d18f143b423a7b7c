"""One least-squares fit of the gates, the camera and the odometry's drift to a whole recording.

`alignment` finds the camera's mount and delay roughly, `tracking` sorts the detections into gates,
`solver` fits everything at once, and `fit` runs the three and states the result.
"""
