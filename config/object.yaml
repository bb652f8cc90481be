# Finds a known object in a scene. docs/node.md lists every parameter.
#   ros2 launch trivoc_ros trivoc.launch.py preset:=object source_file:=part.stl target_topic:=/points
/**:
  ros__parameters:
    # The frame that is broadcast, as a child of the scene's.
    source_frame: object
    # 0.001 for a model in millimetres.
    source_scale: 1.0
    # 0 chooses it from the model's size and the scene's density. Otherwise about a fiftieth of
    # the object's size, and at least three times the sensor's noise.
    voxel_size: 0.0
    # Leaving out what is beyond the workspace saves time, in metres.
    max_range: 3.0
