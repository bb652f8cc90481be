"""ROS messages without ROS: decoding, encoding, pairing, the TF tree and the worker."""
