"""There is no wheel of tf2_msgs, so the tests bring a stand-in."""
