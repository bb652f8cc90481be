<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS 3.2, which Kilted has, can crash a process that looks up a message type while more of
  that type's publishers are being discovered. The node does not need the lookup. To turn it off:
    export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/fastdds_no_type_lookup.xml
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="no_type_lookup" is_default_profile="true">
    <rtps>
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.type_propagation</name>
            <value>disabled</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
