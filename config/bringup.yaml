# For launch/bringup.launch.py: a wheeled robot that publishes odom -> base_link, and a LiDAR.
/**:
  ros__parameters:
    # 0.5 outdoors, and 0.1 to 0.25 indoors.
    voxel_size: 0.25
    base_frame: base_link

trivoc_odometry:
  ros__parameters:
    mode: odometry
    # The wheels predict each scan, and this node broadcasts odom_lidar -> odom.
    guess_frame: odom
    odom_frame: odom_lidar
    # Seconds for which the wheels alone may carry the pose, as along a bare corridor.
    bridge_time: 30.0

trivoc_localization:
  ros__parameters:
    mode: localization
    # This node broadcasts map -> odom_lidar.
    odom_frame: odom_lidar
    hold_time: 30.0
