"""The `serial` sensor, and its three protocols."""
