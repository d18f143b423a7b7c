<!-- A simulated race, but for the simulator: that offers RotorS's topics, and latches "world". -->
<launch>
  <arg name="seed" default="0"/>
  <arg name="displace" default="0" doc="each real gate stands half to all of this (m) off the map"/>
  <arg name="drift" default="0.5" doc="odometry error, in percent of the distance flown"/>
  <arg name="out" default="" doc="a folder for the results"/>
  <arg name="record" default="false" doc="write flight.bag there"/>
  <arg name="onboard" default="true" doc="false if drone.launch brings the flight nodes"/>

  <env name="OPENBLAS_NUM_THREADS" value="1"/>

  <group ns="race">
    <param name="seed" type="str" value="$(arg seed)"/>
    <param name="displace" type="str" value="$(arg displace)"/>
    <param name="drift" type="str" value="$(arg drift)"/>
  </group>

  <node pkg="racing_bringup" type="referee" name="referee" output="screen" required="true">
    <param name="out" type="str" value="$(arg out)"/>
  </node>

  <group if="$(arg onboard)">
    <node pkg="racing_bringup" type="odometry_drift" name="odometry_drift"/>
    <node pkg="racing_bringup" type="delayed_rate_loop" name="rate_loop"/>
    <include file="$(dirname)/flight.launch" pass_all_args="true">
      <arg name="autostart" value="true"/>
    </include>
    <include if="$(arg record)" file="$(dirname)/record.launch" pass_all_args="true"/>
  </group>
</launch>
