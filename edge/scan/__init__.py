"""A scan as points: the vehicle's motion during the sweep is taken out (de-skewing)."""
