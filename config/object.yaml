# Things that fit in a hand or on a table. docs/node.md lists every parameter.
/**:
  ros__parameters:
    # About a fortieth of the object's size.
    voxel_size: 0.005
    # The largest error of a true match: about two voxels.
    inlier_threshold: 0.01
