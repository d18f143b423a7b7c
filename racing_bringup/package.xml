<?xml version="1.0"?>
<package format="3">
  <name>racing_bringup</name>
  <version>0.2.0</version>
  <description>Launch files and the command line of the racing stack.</description>
  <maintainer email="maintainers@drone-racing.invalid">The drone_racing authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>catkin</buildtool_depend>
  <buildtool_depend>python3-setuptools</buildtool_depend>
  <exec_depend>gate_mapping</exec_depend>
  <exec_depend>gate_perception</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>racing_bench</exec_depend>
  <exec_depend>racing_common</exec_depend>
  <exec_depend>racing_mpc</exec_depend>
  <exec_depend>racing_onboard</exec_depend>
  <exec_depend>racing_replay</exec_depend>
  <exec_depend>racing_sim</exec_depend>
  <exec_depend>racing_training</exec_depend>
  <exec_depend>rosgraph</exec_depend>
  <exec_depend>roslaunch</exec_depend>
  <exec_depend>rospy</exec_depend>
  <exec_depend>rviz</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <test_depend>rostest</test_depend>
</package>
