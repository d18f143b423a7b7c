<!-- The real vehicle. Nothing spins until the start service is called; see docs/drone.md. -->
<launch>
  <arg name="track" doc="a track file, or a shipped name"/>
  <arg name="vehicle" default="upboard" doc="a vehicle file, or a shipped name"/>
  <arg name="output" default="sbus" doc="sbus, px4, betaflight or rate_thrust"/>
  <arg name="speed" default="2" doc="a cap in m/s"/>
  <arg name="laps" default=""/>
  <arg name="planner" default="" doc="racing, waypoints or module:Class"/>
  <arg name="detector" default="" doc="corners, dronet or module:Class"/>
  <arg name="controller" default="" doc="mpc or module:Class"/>
  <arg name="odometry_source" default="" doc="external, or gates for camera and IMU alone"/>
  <arg name="with_gate_odometry" default="true" doc="false does without the reserve for external odometry"/>
  <arg name="with_perception" default="true" doc="false if your own node publishes gate_measurements"/>
  <arg name="with_mapping" default="true" doc="false if your own node publishes gate_map"/>
  <arg name="with_planner" default="true" doc="false if your own node publishes reference"/>
  <arg name="with_mpc" default="true" doc="false if your own node publishes command/rate_thrust"/>
  <arg name="vision" default="" doc="false flies on the map alone"/>
  <arg name="settings" default="" doc="a file of changes to the default settings"/>
  <arg name="weights" default="" doc="another network"/>
  <arg name="memory" default="" doc="a file of what earlier heats have learnt; each landing adds to it"/>
  <arg name="namespace" default="drone"/>
  <arg name="odometry" default="/downward/vio/odometry" doc="a topic of Odometry, PoseStamped or TransformStamped, or /tf"/>
  <arg name="body_frame" default="" doc="the vehicle's frame in tf, if not base_link"/>
  <arg name="odometry_state" default="/downward/vio/internal_states" doc="snap_vio's; none for other sources"/>
  <arg name="imu" default="$(eval '/downward/imu' if odometry.startswith('/downward/') else '/imu')"
       doc="a sensor_msgs/Imu topic: snap_vio's with its odometry, and otherwise /imu"/>
  <arg name="image" default="/camera/image_raw"/>
  <arg name="camera_info" default="/camera/camera_info"/>
  <arg name="calibration" default="" doc="a calibration file, in place of camera_info"/>
  <arg name="compressed" default="false" doc="read the image topic's /compressed"/>
  <arg name="mavros" default="/mavros" doc="its namespace"/>
  <arg name="port" default="/dev/ttyACM0" doc="Betaflight's: DEVICE, DEVICE:BAUD or tcp://HOST:PORT"/>
  <arg name="real_time" default="true" doc="false does without real-time priority for control and output"/>
  <arg name="record" default="false" doc="write a bag"/>
  <arg name="out" default="" doc="a folder for it"/>

  <env name="OPENBLAS_NUM_THREADS" value="1"/>

  <group ns="$(arg namespace)">
    <param name="real_time" type="bool" value="$(arg real_time)"/>
    <include file="$(dirname)/sensors.launch" pass_all_args="true"/>
    <group>
      <remap from="camera/image_raw" to="$(arg image)"/>
      <remap from="camera/camera_info" to="$(arg camera_info)"/>
      <remap from="imu" to="$(arg imu)"/>
      <param name="gate_odometry/sensor_axes" value="true"/>
      <param name="mpc/imu" value="body_imu"/>
      <include file="$(dirname)/flight.launch" pass_all_args="true">
        <arg name="autostart" value="false"/>
      </include>
    </group>
    <group>
      <param name="~output" type="str" value="$(arg output)"/>
      <param name="~mavros" type="str" value="$(arg mavros)"/>
      <param name="~port" type="str" value="$(arg port)"/>
      <remap from="imu" to="$(arg imu)"/>
      <node pkg="racing_bringup" type="command_output" name="command_output"/>
      <node pkg="racing_bringup" type="command_output" name="standby_output">
        <param name="standby" value="true"/>
      </node>
    </group>
    <include if="$(arg record)" file="$(dirname)/record.launch">
      <arg name="out" value="$(arg out)"/>
      <arg name="topics" value="$(eval ' '.join([imu, camera_info, image + '/compressed' * compressed]))"/>
    </include>
  </group>
</launch>
