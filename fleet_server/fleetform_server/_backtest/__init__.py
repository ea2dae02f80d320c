"""Replaying a history through the scoring, alarm, learning and retraining of the live system."""
