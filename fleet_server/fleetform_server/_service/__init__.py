"""The fleet server: intake, retraining and publishing."""
