<!-- A race in RotorS. It attaches to a Gazebo that runs under this master, or else starts one. -->
<launch>
  <arg name="gui" default="true" doc="show the window of a Gazebo that this starts"/>
  <arg name="real_time_factor" default="1" doc="an upper limit; Gazebo is also paused for late nodes"/>
  <arg name="rviz" default="false"/>
  <arg name="namespace" default="hummingbird" doc="also the name of the vehicle's model"/>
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

  <param name="/use_sim_time" value="true"/>
  <!-- Or every node decodes a /clock message at each 2 ms step. -->
  <param name="/gazebo/pub_clock_frequency" value="200"/>
  <env name="RACING_ENDS_LAUNCH" value="1"/>
  <env name="OPENBLAS_NUM_THREADS" value="1"/>

  <group ns="$(arg namespace)">
    <node pkg="racing_bringup" type="gazebo" name="gazebo_stage" output="screen" required="true">
      <param name="gui" type="bool" value="$(arg gui)"/>
      <param name="real_time_factor" type="double" value="$(arg real_time_factor)"/>
    </node>
    <include file="$(dirname)/simulated.launch" pass_all_args="true"/>
  </group>
  <include if="$(arg rviz)" file="$(dirname)/visualise.launch" pass_all_args="true"/>
</launch>
