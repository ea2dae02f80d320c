"""From samples to FRFs."""
