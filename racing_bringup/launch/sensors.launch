<!-- A real vehicle's odometry, made ready for the flight nodes; in the includer's namespace. -->
<launch>
  <arg name="odometry"/>
  <arg name="odometry_state"/>
  <arg name="imu"/>
  <arg name="body_frame" default=""/>

  <node pkg="racing_bringup" type="odometry_adapter" name="odometry_adapter">
    <param name="snap_vio" type="bool" value="$(eval odometry_state not in ('', 'none'))"/>
    <param name="body_frame" type="str" value="$(arg body_frame)"/>
    <remap from="source_odometry" to="$(arg odometry)"/>
    <remap if="$(eval odometry_state not in ('', 'none'))" from="source_state" to="$(arg odometry_state)"/>
    <remap from="imu" to="$(arg imu)"/>
  </node>
</launch>
