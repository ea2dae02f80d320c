"""Setting up a fleet: keys, configs and the demo."""
