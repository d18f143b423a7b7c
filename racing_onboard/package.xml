<?xml version="1.0"?>
<package format="3">
  <name>racing_onboard</name>
  <version>0.2.0</version>
  <description>The flight software as one object, its odometry input, autopilot links and pre-flight checks.</description>
  <maintainer email="maintainers@drone-racing.invalid">The drone_racing authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>catkin</buildtool_depend>
  <buildtool_depend>python3-setuptools</buildtool_depend>
  <exec_depend>gate_mapping</exec_depend>
  <exec_depend>gate_perception</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>racing_common</exec_depend>
  <exec_depend>racing_compat</exec_depend>
  <exec_depend>racing_mpc</exec_depend>
  <exec_depend>racing_msgs</exec_depend>
  <exec_depend>rospy</exec_depend>
  <exec_depend>sbus_bridge</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
</package>
