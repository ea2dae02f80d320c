"""Forms, and the scoring of an FRF against one, in NumPy alone."""
