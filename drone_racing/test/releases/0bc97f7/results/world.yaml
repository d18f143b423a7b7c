format: 2
name: one
closed: false
start:
  position: [0.0, 0.0, 0.0]
  yaw_deg: 0.0
gate_size: [1.5, 1.5]
frame_width: 0.15
map_sigma: 0.5
room:
  corners:
  - [-3.0, -5.0]
  - [11.0, -5.0]
  - [11.0, 5.0]
  - [-3.0, 5.0]
  ceiling: 5.0
obstacles:
- position: [3.0, 3.0]
  radius: 0.3
  height: 4.0
gates:
- position: [5.0, 0.0, 1.5]
  yaw_deg: 0.0
