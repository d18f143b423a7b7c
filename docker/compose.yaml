# docker compose -f docker/compose.yaml run --rm SERVICE [ARGUMENTS of ./race]
# The repository's runs/ folder is shared: keep tracks and vehicle files there, and find results.

x-common: &common
  init: true
  stop_signal: SIGINT
  stop_grace_period: 30s
  volumes:
    - ../runs:/opt/drone_racing/runs

x-on-the-hosts-master: &on-the-hosts-master
  network_mode: host
  environment: [ROS_MASTER_URI, ROS_IP, ROS_HOSTNAME]
  ulimits: {rtprio: 20}

services:
  simulation:
    <<: *common
    build: {context: .., dockerfile: docker/Dockerfile, target: simulation}
    network_mode: none

  # Attaches to a RotorS that runs on the host.
  rotors:
    <<: [*common, *on-the-hosts-master]
    build: {context: .., dockerfile: docker/Dockerfile, target: onboard}
    command: [exec, roslaunch, racing_bringup, rotors.launch, "out:=runs/rotors"]

  onboard:
    <<: [*common, *on-the-hosts-master]
    build: {context: .., dockerfile: docker/Dockerfile, target: onboard}
