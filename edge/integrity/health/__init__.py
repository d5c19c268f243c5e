"""What a vehicle measures of its own health. The site decides what is an alert."""
