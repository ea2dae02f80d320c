"""From what a user names to measurements, through the reader plugins."""
