"""What fleetform reads from and writes to disk."""
