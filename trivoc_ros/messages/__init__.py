"""ROS messages without ROS: the codecs, the TF tree, the rules of time and the worker."""
