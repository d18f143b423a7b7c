format: 1
name: one
closed: false
start:
  position: [0.0, 0.0, 0.0]
  yaw_deg: 0.0
gate_size: [1.5, 1.5]
frame_width: 0.15
gates:
- position: [3.958, -0.0098, 1.4921]
  yaw_deg: 0.8333
