"""One part for each kind of sensor: it turns readings into what the filter fuses, and judges them."""
