"""The server's threads, the runner of its periodic jobs, and the election of the keeper among servers."""
