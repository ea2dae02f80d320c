"""The sensor's thread, calibration, conditions and measuring."""
