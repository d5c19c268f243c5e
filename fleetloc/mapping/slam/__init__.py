"""This package is graph SLAM: it finds the pose of every scan of a recording, with no map to start from.

`solve` runs the stages. `front_end` tracks the vehicle and picks keyframes, `closing` finds loop closures,
`graph` optimizes the poses, and `refining` matches again to thin the walls.
"""
