<!--
  The flight nodes on a bag's camera and odometry. No vehicle can be commanded: the bag's commands
  are not played, no rate loop or adapter runs, and the controller's output gets a name of its own.
-->
<launch>
  <arg name="bag" default="" doc="the recording; a pattern such as run_*.bag for a split one"/>
  <arg name="rate" default="1" doc="2 plays twice as fast"/>
  <arg name="loop" default="false"/>
  <arg name="rviz" default="false"/>
  <arg name="record" default="false" doc="write replay.bag"/>
  <arg name="out" default="" doc="a folder for it"/>

  <!-- In place of what was recorded, as for the replay command. -->
  <arg name="weights" default=""/>
  <arg name="settings" default=""/>
  <arg name="planner" default="" doc="module:Class"/>
  <arg name="detector" default="" doc="corners, dronet or module:Class"/>
  <arg name="controller" default="" doc="mpc or module:Class"/>
  <arg name="odometry_source" default="" doc="external or gates"/>
  <arg name="track" default=""/>
  <arg name="vehicle" default=""/>
  <arg name="camera" default=""/>
  <arg name="keep_origin" default="false"/>
  <arg name="image_topic" default=""/>
  <arg name="camera_info_topic" default=""/>
  <arg name="odometry_topic" default=""/>
  <arg name="imu_topic" default=""/>
  <arg name="body_frame" default=""/>
  <arg name="odometry_axes" default=""/>
  <arg name="start_height" default=""/>

  <param name="/use_sim_time" value="true"/>
  <env name="OPENBLAS_NUM_THREADS" value="1"/>

  <group ns="/replay">
    <remap from="command/rate_thrust" to="unsent_command"/>
    <node pkg="racing_bringup" type="player" name="player" output="screen" required="true">
      <env name="RACING_ENDS_LAUNCH" value="1"/>
      <param name="bag" type="str" value="$(arg bag)"/>
      <param name="rate" type="double" value="$(arg rate)"/>
      <param name="loop" type="bool" value="$(arg loop)"/>
      <param name="stay" type="bool" value="$(arg rviz)"/>
      <param name="settings" type="str" value="$(arg settings)"/>
      <param name="odometry_source" type="str" value="$(arg odometry_source)"/>
      <param name="track" type="str" value="$(arg track)"/>
      <param name="vehicle" type="str" value="$(arg vehicle)"/>
      <param name="camera" type="str" value="$(arg camera)"/>
      <param name="keep_origin" type="bool" value="$(arg keep_origin)"/>
      <param name="image_topic" type="str" value="$(arg image_topic)"/>
      <param name="camera_info_topic" type="str" value="$(arg camera_info_topic)"/>
      <param name="odometry_topic" type="str" value="$(arg odometry_topic)"/>
      <param name="imu_topic" type="str" value="$(arg imu_topic)"/>
      <param name="body_frame" type="str" value="$(arg body_frame)"/>
      <param name="odometry_axes" type="str" value="$(arg odometry_axes)"/>
      <param name="start_height" type="str" value="$(arg start_height)"/>
    </node>
    <include file="$(dirname)/flight.launch">
      <arg name="mission" value="false"/>
      <arg name="weights" value="$(arg weights)"/>
      <arg name="detector" value="$(arg detector)"/>
      <arg name="planner" value="$(arg planner)"/>
      <arg name="controller" value="$(arg controller)"/>
    </include>
    <include if="$(arg record)" file="$(dirname)/record.launch">
      <arg name="out" value="$(arg out)"/>
      <arg name="bag" value="replay.bag"/>
    </include>
  </group>
  <include if="$(arg rviz)" file="$(dirname)/visualise.launch">
    <arg name="namespace" value="/replay"/>
  </include>
</launch>
