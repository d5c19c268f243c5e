"""VDA 5050: the position and the maps, for the vehicle's controller and its master control."""
