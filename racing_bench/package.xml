<?xml version="1.0"?>
<package format="3">
  <name>racing_bench</name>
  <version>0.2.0</version>
  <description>Benchmark suites, fault injection and baselines of the racing stack.</description>
  <maintainer email="maintainers@drone-racing.invalid">The drone_racing authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>catkin</buildtool_depend>
  <buildtool_depend>python3-setuptools</buildtool_depend>
  <exec_depend>gate_perception</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-psutil</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>racing_common</exec_depend>
  <exec_depend>racing_compat</exec_depend>
  <exec_depend>racing_mpc</exec_depend>
  <exec_depend>racing_onboard</exec_depend>
  <exec_depend>racing_replay</exec_depend>
  <exec_depend>racing_sim</exec_depend>
  <exec_depend>racing_training</exec_depend>
  <exec_depend>rospy</exec_depend>
  <exec_depend>rotors_worlds</exec_depend>
</package>
