# Measured on Betaflight 4.5.6, built for its software-in-the-loop target. Payloads are in hex.
sensors:
  rates_body: [0.5, -1, 2]
  specific_force_body: [1, -2, 9]
  RAW_IMU: 1a00ccffeb00d50155fc5507000000000000
  RC: 4006aa05fa057805d007d007e803e803e803e803dc05dc05dc05dc05dc05dc05
  throttle_stick: 1400
  BATTERY_STATE: {3.75: 060000e10000000000ca08, 3.4: 060000cc0000000001f807, 3.2: 060000c000000000028007}
serial: {factory_replies_in_100_ms: 10, cli_answer_while_armed: ''}
