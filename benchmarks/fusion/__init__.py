"""The fusion filter on public and simulated runs."""
