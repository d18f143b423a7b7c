cmake_minimum_required(VERSION 3.10)
project(racing_bringup)

find_package(catkin REQUIRED)
catkin_python_setup()
catkin_package()

catkin_install_python(
  PROGRAMS
    nodes/command_output
    nodes/compare_simulators
    nodes/demonstration
    nodes/gate_odometry
    nodes/gazebo
    nodes/mission
    nodes/odometry_adapter
    nodes/delayed_rate_loop
    nodes/odometry_drift
    nodes/player
    nodes/recorder
    nodes/referee
    nodes/simulator
    nodes/stand_in
    nodes/visualisation
  DESTINATION ${CATKIN_PACKAGE_BIN_DESTINATION})
install(DIRECTORY launch rviz DESTINATION ${CATKIN_PACKAGE_SHARE_DESTINATION})
