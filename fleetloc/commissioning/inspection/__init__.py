"""What a recording holds, what looks wrong in it, and a vehicle file to start from."""
