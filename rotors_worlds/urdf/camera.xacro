<?xml version="1.0"?>
<!--
  The racing camera, on a RotorS vehicle's base link. It has no mass.
  The defaults are those of the shipped Hummingbird's vehicle file.

  RotorS's own camera_macro throttles twice, in the sensor and in the plugin, and so gives 20 Hz
  when asked for 30. Here only the sensor does.
-->
<robot name="racing_camera" xmlns:xacro="http://ros.org/wiki/xacro">
  <xacro:arg name="camera_pose" default="0.06 0 0.04 0 -0.349066 0"/> <!-- m, rad -->
  <xacro:arg name="camera_width" default="320"/>                      <!-- px -->
  <xacro:arg name="camera_height" default="240"/>                     <!-- px -->
  <xacro:arg name="camera_field_of_view" default="1.74533"/>          <!-- rad, horizontal -->
  <xacro:arg name="camera_rate" default="30"/>                        <!-- Hz -->
  <xacro:property name="camera_width" value="$(arg camera_width)"/>
  <xacro:property name="camera_height" value="$(arg camera_height)"/>

  <gazebo reference="$(arg namespace)/base_link">
    <sensor name="racing_camera" type="camera">
      <pose>$(arg camera_pose)</pose>
      <update_rate>$(arg camera_rate)</update_rate>
      <camera>
        <horizontal_fov>$(arg camera_field_of_view)</horizontal_fov>
        <image>
          <width>${camera_width}</width>
          <height>${camera_height}</height>
          <format>R8G8B8</format>
        </image>
        <!-- The near plane lies beyond the front rotor, which Gazebo draws at a tenth of its speed. -->
        <clip>
          <near>0.25</near>
          <far>200</far>
        </clip>
      </camera>
      <plugin name="racing_camera" filename="libgazebo_ros_camera.so">
        <robotNamespace>$(arg namespace)</robotNamespace>
        <cameraName>camera</cameraName>
        <imageTopicName>image_raw</imageTopicName>
        <cameraInfoTopicName>camera_info</cameraInfoTopicName>
        <frameName>camera_optical</frameName>
        <updateRate>0</updateRate>
        <!-- By default, the plugin reports a centre that is one pixel off in both directions. -->
        <Cx>${(camera_width - 1) / 2.0}</Cx>
        <CxPrime>${(camera_width - 1) / 2.0}</CxPrime>
        <Cy>${(camera_height - 1) / 2.0}</Cy>
      </plugin>
    </sensor>
  </gazebo>
</robot>
