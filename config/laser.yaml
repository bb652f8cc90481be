# A 2D laser in a building. docs/node.md lists every parameter.
/**:
  ros__parameters:
    # Scans and the map are thinned to this grid: twice the usual cell of an occupancy grid.
    voxel_size: 0.1
    # Odometry: seconds for which a bare corridor still gets a pose.
    bridge_time: 30.0
