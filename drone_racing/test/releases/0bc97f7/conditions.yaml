format: 1
wind: 1
mount_deg: [1, 0, 0]
exposure: {scale: 0.5}
time_offset: {end: 1}
others: {scale: 0}
