# Rooms seen by a depth camera or a short-range LiDAR. docs/node.md lists every parameter.
/**:
  ros__parameters:
    # Clouds are thinned to this grid, and every radius follows from it.
    voxel_size: 0.05
    # The largest error of a true match: about two voxels.
    inlier_threshold: 0.1
