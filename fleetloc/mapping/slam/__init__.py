"""Graph SLAM: the pose of every scan of a recording, with no map to start from."""
