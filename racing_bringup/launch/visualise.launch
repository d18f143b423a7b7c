<!-- rviz for a race that is running: simulated, flown or replayed. -->
<launch>
  <arg name="namespace" default="hummingbird"/>
  <arg name="image" default="camera/image_raw" doc="the topic that perception reads"/>
  <arg name="compressed" default="false" doc="read the image topic's /compressed"/>

  <group ns="$(arg namespace)">
    <env name="OPENBLAS_NUM_THREADS" value="1"/>
    <node pkg="racing_bringup" type="visualisation" name="visualisation">
      <param name="compressed" type="bool" value="$(arg compressed)"/>
      <remap from="camera/image_raw" to="$(arg image)"/>
    </node>
    <node pkg="rviz" type="rviz" name="rviz" args="-d '$(dirname)/../rviz/race.rviz'"/>
  </group>
</launch>
