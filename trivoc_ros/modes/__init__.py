"""What the node does with its messages, free of ROS, so that bag replay does the same."""
