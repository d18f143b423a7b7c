<?xml version="1.0"?>
<package format="3">
  <name>rotors_worlds</name>
  <version>0.2.0</version>
  <description>Gazebo worlds for race tracks, and the RotorS vehicle with its camera.</description>
  <maintainer email="maintainers@drone-racing.invalid">The drone_racing authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>catkin</buildtool_depend>
  <buildtool_depend>python3-setuptools</buildtool_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-rospkg</exec_depend>
  <exec_depend>racing_common</exec_depend>
  <exec_depend>racing_compat</exec_depend>
  <exec_depend>racing_mpc</exec_depend>
  <exec_depend>racing_msgs</exec_depend>
  <exec_depend>roslib</exec_depend>
  <exec_depend>rospy</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>xacro</exec_depend>
</package>
