<?xml version="1.0" encoding="UTF-8"?>
<!-- The stock nodes' profile for Fast DDS 2 (Humble and Jazzy). fastdds_3.xml repeats these
     settings in the spelling of Fast DDS 3. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="mc_game_ros" is_default_profile="true">
    <rtps>
      <!-- Asks peers to send by UDP. After a kill -9, they can go on writing to the dead process's
           shared-memory port, and the restarted process then never hears them. -->
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
      <!-- By default a process announces itself for half a second, and then only every 3 s. A peer
           that is too busy starting to take one of the first would wait that long. -->
      <builtin>
        <discovery_config>
          <initialAnnouncements>
            <count>20</count>
            <period><sec>0</sec><nanosec>150000000</nanosec></period>
          </initialAnnouncements>
        </discovery_config>
      </builtin>
      <!-- Discovery sends datagrams of up to 64 kB, which a lossy network hardly ever passes whole.
           This size needs no IP fragments, even inside WireGuard. -->
      <propertiesPolicy>
        <properties>
          <property><name>fastdds.max_message_size</name><value>1392</value></property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
  <!-- A reliable message that was sent before its reader knew the writer is repeated at the next
       heartbeat, by default after 3 s. Heartbeats are sent only while a message is unanswered. -->
  <data_writer profile_name="mc_game_ros_writer" is_default_profile="true">
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>250000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
