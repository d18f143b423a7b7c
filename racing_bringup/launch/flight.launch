<!-- The flight nodes, in the namespace of whoever includes this. The same everywhere. -->
<launch>
  <arg name="track" default="hall" doc="a track file, or a shipped name"/>
  <arg name="map" default="" doc="in simulation, all that the drone is told, if not the track"/>
  <arg name="vehicle" default="hummingbird" doc="a vehicle file, or a shipped name"/>
  <arg name="settings" default="" doc="a file of changes to the default settings"/>
  <arg name="speed" default="" doc="a cap in m/s"/>
  <arg name="laps" default=""/>
  <arg name="planner" default="" doc="racing, waypoints or module:Class"/>
  <arg name="detector" default="" doc="corners, dronet or module:Class"/>
  <arg name="controller" default="" doc="mpc or module:Class"/>
  <arg name="odometry_source" default="" doc="external, or gates for camera and IMU alone"/>
  <arg name="with_perception" default="true" doc="false if your own node publishes gate_measurements"/>
  <arg name="with_gate_odometry" default="true" doc="false does without the reserve for external odometry"/>
  <arg name="with_mapping" default="true" doc="false if your own node publishes gate_map"/>
  <arg name="with_planner" default="true" doc="false if your own node publishes reference"/>
  <arg name="with_mpc" default="true" doc="false if your own node publishes command/rate_thrust"/>
  <arg name="vision" default="" doc="false flies on the map alone"/>
  <arg name="weights" default="" doc="another network"/>
  <arg name="memory" default="" doc="a file of what earlier heats have learnt; each landing adds to it"/>
  <arg name="calibration" default="" doc="a calibration file, in place of camera_info"/>
  <arg name="compressed" default="false" doc="read camera/image_raw/compressed"/>
  <arg name="autostart" default="false" doc="take off without waiting for the start service"/>
  <arg name="mission" default="true" doc="false if another node publishes the mission"/>

  <env name="OPENBLAS_NUM_THREADS" value="1"/>

  <group ns="race">
    <param name="track" type="str" value="$(arg track)"/>
    <param name="map" type="str" value="$(arg map)"/>
    <param name="vehicle" type="str" value="$(arg vehicle)"/>
    <param name="settings" type="str" value="$(arg settings)"/>
    <param name="memory" type="str" value="$(arg memory)"/>
    <param name="speed" type="str" value="$(arg speed)"/>
    <param name="laps" type="str" value="$(arg laps)"/>
    <param name="planner" type="str" value="$(arg planner)"/>
    <param name="odometry_source" type="str" value="$(arg odometry_source)"/>
    <param name="vision" type="str" value="$(arg vision)"/>
  </group>

  <!-- On a real vehicle nothing is required: one node's death must not end those that land it. -->
  <node if="$(arg mission)" pkg="racing_bringup" type="mission" name="mission" required="$(arg autostart)">
    <env name="RACING_ENDS_LAUNCH" value="1"/>
  </node>
  <node if="$(arg with_perception)" pkg="gate_perception" type="perception" name="perception">
    <param name="detector" type="str" value="$(arg detector)"/>
    <param name="weights" type="str" value="$(arg weights)"/>
    <param name="calibration" type="str" value="$(arg calibration)"/>
    <param name="compressed" type="bool" value="$(arg compressed)"/>
  </node>
  <node if="$(arg with_gate_odometry)" pkg="racing_bringup" type="gate_odometry" name="gate_odometry"/>
  <node if="$(arg with_mapping)" pkg="gate_mapping" type="mapping" name="mapping"/>
  <node if="$(arg with_planner)" pkg="racing_mpc" type="planner" name="planner">
    <param name="planner" type="str" value="$(arg planner)"/>
  </node>
  <node if="$(arg with_mpc)" pkg="racing_mpc" type="mpc" name="mpc">
    <param name="controller" type="str" value="$(arg controller)"/>
    <param name="autostart" type="bool" value="$(arg autostart)"/>
  </node>
</launch>
