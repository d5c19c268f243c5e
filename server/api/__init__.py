"""The HTTP API. Most modules hold the routes of one topic, and `app` puts them together."""
