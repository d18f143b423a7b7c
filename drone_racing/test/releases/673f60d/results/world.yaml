format: 1
name: one
closed: false
start:
  position: [0.0, 0.0, 0.0]
  yaw_deg: 0.0
gate_size: [1.5, 1.5]
frame_width: 0.15
gates:
- position: [4.0, 0.0, 1.5]
  yaw_deg: 0.0
