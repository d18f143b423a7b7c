<!-- stand_in.launch without its referee, which would end the launch at the first fall. -->
<launch>
  <arg name="track"/>
  <arg name="output"/>
  <arg name="settings"/>

  <param name="/use_sim_time" value="true"/>
  <node ns="drone" pkg="racing_bringup" type="simulator" name="simulator" required="true"/>
  <node ns="drone" pkg="racing_bringup" type="stand_in" name="stand_in" required="true">
    <param name="output" type="str" value="$(arg output)"/>
  </node>
  <include file="$(find racing_bringup)/launch/drone.launch" pass_all_args="true">
    <arg name="vision" value="false"/>
    <arg name="with_perception" value="false"/>
    <arg name="with_gate_odometry" value="false"/>
    <arg name="planner" value="waypoints"/>
    <arg name="speed" value="0.3"/>
    <arg name="odometry" value="vio/odometry"/>
    <arg name="odometry_state" value="vio/internal_states"/>
    <arg name="imu" value="vio/imu"/>
  </include>
</launch>
