<?xml version="1.0" encoding="UTF-8"?>
<!-- Asks peers to send by UDP. After a kill -9, Fast DDS peers can go on writing to the dead
     process's shared-memory port, and the restarted process then never hears them. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="mc_game_ros" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
