<!-- A race in the embedded simulator: what ./race fly runs. -->
<launch>
  <arg name="namespace" default="hummingbird"/>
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
  <arg name="with_mapping" default="true" doc="false if your own node publishes gate_map"/>
  <arg name="with_planner" default="true" doc="false if your own node publishes reference"/>
  <arg name="with_mpc" default="true" doc="false if your own node publishes command/rate_thrust"/>
  <arg name="vision" default="" doc="false flies on the map alone"/>
  <arg name="weights" default="" doc="another network"/>
  <arg name="memory" default="" doc="a file of what earlier heats have learnt; each landing adds to it"/>
  <arg name="seed" default="0"/>
  <arg name="displace" default="0" doc="each real gate stands half to all of this (m) off the map"/>
  <arg name="drift" default="0.5" doc="odometry error, in percent of the distance flown"/>
  <arg name="out" default="" doc="a folder for the results"/>
  <arg name="record" default="false" doc="write flight.bag there"/>
  <arg name="conditions" default="ideal" doc="ideal, realistic or a conditions file"/>
  <arg name="camera" default="" doc="simulate the lens of this calibration file"/>
  <arg name="grey" default="false" doc="simulate a camera without colour"/>
  <arg name="wind" default="0" doc="m/s, from a random direction"/>
  <arg name="mass_factor" default="1" doc="the true mass over the vehicle file's"/>
  <arg name="patient" default="true" doc="slow time down when the computer starves a node"/>
  <arg name="onboard" default="true" doc="false if drone.launch brings the flight nodes"/>

  <param name="/use_sim_time" value="true"/>
  <env name="RACING_ENDS_LAUNCH" value="1"/>
  <env name="OPENBLAS_NUM_THREADS" value="1"/>

  <group ns="$(arg namespace)">
    <group ns="race">
      <param name="conditions" type="str" value="$(arg conditions)"/>
      <param name="camera" type="str" value="$(arg camera)"/>
      <param name="grey" type="str" value="$(arg grey)"/>
      <param name="wind" type="str" value="$(arg wind)"/>
      <param name="mass_factor" type="str" value="$(arg mass_factor)"/>
    </group>
    <node pkg="racing_bringup" type="simulator" name="simulator" required="true">
      <param name="patient" type="bool" value="$(arg patient)"/>
    </node>
    <include file="$(dirname)/simulated.launch" pass_all_args="true"/>
  </group>
</launch>
