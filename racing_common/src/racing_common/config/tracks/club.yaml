# Hard: a course as clubs build them, with gates on the floor, a slalom, a dive gate and a stack.
format: 3
name: club
closed: true
start: {position: [-7, 0, 0], yaw_deg: 0}
gate_size: [1.52, 1.52]
map_sigma: 0.3
gates:
  - {position: [0, 0, 0.81], yaw_deg: 0}
  - {flag: [11, 1], height: 2.5, yaw_deg: 0, side: right}
  - {flag: [19, 0], height: 2.5, yaw_deg: 0, side: left}
  - {position: [29, 3, 0.81], yaw_deg: 45}
  - {position: [31, 16, 4], yaw_deg: 120, pitch_deg: -70}       # a dive gate
  - {position: [21, 22, 0.81], yaw_deg: 170}
  - {position: [7, 21, 2.54], yaw_deg: 190}                     # a split-S: over the top,
  - {position: [7, 21, 0.81], yaw_deg: 10}                      # and back through the bottom
  - {flag: [13, 15], height: 2.5, yaw_deg: -110, side: left}
  - {position: [0, 11, 1.8], yaw_deg: 185, roll_deg: 45}
  - {flag: [-9, 5], height: 2.5, yaw_deg: -80, side: right}
