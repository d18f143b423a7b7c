<?xml version="1.0"?>
<package format="3">
  <name>racing_training</name>
  <version>0.2.0</version>
  <description>Data sets, rendered scenes, training and scoring for the gate detector.</description>
  <maintainer email="maintainers@drone-racing.invalid">The drone_racing authors</maintainer>
  <license>MIT</license>

  <buildtool_depend>catkin</buildtool_depend>
  <buildtool_depend>python3-setuptools</buildtool_depend>
  <exec_depend>gate_perception</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>racing_common</exec_depend>
  <exec_depend>racing_sim</exec_depend>
</package>
