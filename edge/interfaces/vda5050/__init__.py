"""This package speaks VDA 5050: it publishes the position, and lets master control set the pose
and the maps.
"""
