<?xml version="1.0"?>
<package format="3">
  <name>gate_perception</name>
  <version>0.2.0</version>
  <description>Finds racing gates in camera images, each with a mean and a variance.</description>
  <maintainer email="maintainers@drone-racing.invalid">The drone_racing authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>catkin</buildtool_depend>
  <buildtool_depend>python3-setuptools</buildtool_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>racing_common</exec_depend>
  <exec_depend>rospy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
</package>
