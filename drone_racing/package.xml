<?xml version="1.0"?>
<package format="3">
  <name>drone_racing</name>
  <version>0.2.0</version>
  <description>Autonomous drone racing by camera: perception, mapping, control and simulation.</description>
  <maintainer email="maintainers@drone-racing.invalid">The drone_racing authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>catkin</buildtool_depend>
  <exec_depend>gate_mapping</exec_depend>
  <exec_depend>gate_perception</exec_depend>
  <exec_depend>racing_bench</exec_depend>
  <exec_depend>racing_bringup</exec_depend>
  <exec_depend>racing_common</exec_depend>
  <exec_depend>racing_compat</exec_depend>
  <exec_depend>racing_mpc</exec_depend>
  <exec_depend>racing_msgs</exec_depend>
  <exec_depend>racing_onboard</exec_depend>
  <exec_depend>racing_replay</exec_depend>
  <exec_depend>racing_sim</exec_depend>
  <exec_depend>racing_training</exec_depend>
  <exec_depend>rotors_worlds</exec_depend>

  <export>
    <metapackage/>
  </export>
</package>
