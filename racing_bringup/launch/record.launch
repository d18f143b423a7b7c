<!-- Records all that a replay needs, in the namespace of whoever includes this. -->
<launch>
  <arg name="out" default="" doc="a folder for flight.bag; without one, the bag is named by the time"/>
  <arg name="bag" default="flight.bag"/>
  <arg name="topics" default="camera/image_raw camera/camera_info" doc="the sensors' topics"/>

  <node pkg="racing_bringup" type="recorder" name="recorder" output="screen">
    <param name="out" type="str" value="$(arg out)"/>
    <param name="bag" type="str" value="$(arg bag)"/>
    <param name="topics" type="str" value="$(arg topics)"/>
  </node>
</launch>
