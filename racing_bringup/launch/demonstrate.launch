<!-- Makes a track file while you fly or carry the vehicle through the track. It commands nothing. -->
<launch>
  <arg name="out" doc="the track file to write, on Ctrl-C or by the save_track service"/>
  <arg name="overwrite" default="false"/>
  <arg name="gate_width" default="1.5" doc="m, of the opening"/>
  <arg name="gate_height" default="$(arg gate_width)"/>
  <arg name="closed" default="" doc="true or false; worked out if empty"/>
  <arg name="vision" default="true" doc="false: mark each gate by the mark_gate service"/>
  <arg name="vehicle" default="upboard" doc="a vehicle file, or a shipped name"/>
  <arg name="detector" default="" doc="corners, dronet or module:Class"/>
  <arg name="weights" default="" doc="another network"/>
  <arg name="namespace" default="drone"/>
  <arg name="adapter" default="true" doc="false if the odometry is level by itself, as motion capture is"/>
  <arg name="odometry" default="/downward/vio/odometry" doc="Odometry, PoseStamped, TransformStamped or /tf"/>
  <arg name="body_frame" default="" doc="the vehicle's frame in tf"/>
  <arg name="odometry_axes" default="" doc="enu, ned, or others, for adapter:=false; see docs/files.md"/>
  <arg name="start_height" default="" doc="m above the floor, if the vehicle doesn't start on it"/>
  <arg name="odometry_state" default="/downward/vio/internal_states" doc="snap_vio's; none for other sources"/>
  <arg name="imu" default="$(eval '/downward/imu' if odometry.startswith('/downward/') else '/imu')"
       doc="a sensor_msgs/Imu topic"/>
  <arg name="image" default="/camera/image_raw"/>
  <arg name="camera_info" default="/camera/camera_info"/>
  <arg name="calibration" default="" doc="a calibration file, in place of camera_info"/>
  <arg name="compressed" default="false" doc="read the image topic's /compressed"/>
  <arg name="record" default="false" doc="also write a bag, for ./race map"/>

  <env name="RACING_ENDS_LAUNCH" value="1"/>
  <env name="OPENBLAS_NUM_THREADS" value="1"/>

  <group ns="$(arg namespace)">
    <include if="$(arg adapter)" file="$(dirname)/sensors.launch" pass_all_args="true"/>
    <node if="$(arg vision)" pkg="gate_perception" type="perception" name="perception">
      <param name="detector" type="str" value="$(arg detector)"/>
      <param name="weights" type="str" value="$(arg weights)"/>
      <param name="calibration" type="str" value="$(arg calibration)"/>
      <param name="compressed" type="bool" value="$(arg compressed)"/>
      <remap from="camera/image_raw" to="$(arg image)"/>
      <remap from="camera/camera_info" to="$(arg camera_info)"/>
    </node>
    <node pkg="racing_bringup" type="demonstration" name="demonstration" output="screen" required="true">
      <param name="out" type="str" value="$(arg out)"/>
      <param name="overwrite" type="bool" value="$(arg overwrite)"/>
      <param name="gate_width" type="double" value="$(arg gate_width)"/>
      <param name="gate_height" type="double" value="$(arg gate_height)"/>
      <param name="closed" type="str" value="$(arg closed)"/>
      <param name="vision" type="bool" value="$(arg vision)"/>
      <param name="vehicle" type="str" value="$(arg vehicle)"/>
      <param name="start_height" type="str" value="$(arg start_height)"/>
      <param name="body_frame" type="str" value="$(arg body_frame)"/>
      <param name="odometry_axes" type="str" value="$(arg odometry_axes)"/>
      <remap unless="$(arg adapter)" from="odometry" to="$(arg odometry)"/>
    </node>
    <include if="$(arg record)" file="$(dirname)/record.launch">
      <arg name="bag" value="demonstration.bag"/>
      <arg name="topics" value="$(eval ' '.join([camera_info, image + '/compressed' * compressed] + [odometry, '/tf_static'] * (not adapter)))"/>
    </include>
  </group>
</launch>
