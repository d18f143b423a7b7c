<!-- drone.launch itself, against the simulator dressed as the paper's hardware. -->
<launch>
  <arg name="track" default="hall" doc="a track file, or a shipped name"/>
  <arg name="output" default="sbus" doc="sbus, px4, betaflight or rate_thrust"/>
  <arg name="speed" default="2" doc="a cap in m/s"/>
  <arg name="conditions" default="realistic" doc="ideal, realistic or a conditions file"/>
  <arg name="record" default="false" doc="write flight.bag into out"/>
  <arg name="operator" default="true" doc="false leaves calling the start service to you"/>
  <arg name="port" value="stand_in_port" doc="Betaflight's serial port, made in ROS_HOME"/>

  <include file="$(dirname)/sim.launch" pass_all_args="true">
    <arg name="namespace" value="drone"/>
    <arg name="onboard" value="false"/>
  </include>
  <node ns="drone" pkg="racing_bringup" type="stand_in" name="stand_in" required="true">
    <env name="RACING_ENDS_LAUNCH" value="1"/>
    <param name="output" type="str" value="$(arg output)"/>
    <param name="operator" type="bool" value="$(arg operator)"/>
    <param name="port" type="str" value="$(arg port)"/>
  </node>
  <include file="$(dirname)/drone.launch" pass_all_args="true">
    <arg name="real_time" value="false"/>
    <arg name="odometry" value="vio/odometry"/>
    <arg name="odometry_state" value="vio/internal_states"/>
    <arg name="imu" value="vio/imu"/>
    <arg name="image" value="forward/image_raw"/>
    <arg name="camera_info" value="camera/camera_info"/>
  </include>
</launch>
