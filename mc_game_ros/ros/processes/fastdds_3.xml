<?xml version="1.0" encoding="UTF-8"?>
<!-- The stock nodes' profile for Fast DDS 3 (Kilted and later). fastdds_2.xml gives the reasons
     for the settings that they share. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="mc_game_ros" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
      <builtin>
        <discovery_config>
          <initialAnnouncements>
            <count>20</count>
            <period><sec>0</sec><nanosec>150000000</nanosec></period>
          </initialAnnouncements>
        </discovery_config>
      </builtin>
      <!-- Fast DDS 3 fetches from its peers the definition of every type that it has not seen. In
           3.2, the thread that takes their replies can crash the process during discovery. The
           nodes have no use for those definitions: ROS matches a topic's type by its name. -->
      <propertiesPolicy>
        <properties>
          <property><name>fastdds.type_propagation</name><value>disabled</value></property>
          <property><name>fastdds.max_message_size</name><value>1392</value></property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
  <data_writer profile_name="mc_game_ros_writer" is_default_profile="true">
    <times>
      <heartbeat_period><sec>0</sec><nanosec>250000000</nanosec></heartbeat_period>
    </times>
  </data_writer>
</profiles>
