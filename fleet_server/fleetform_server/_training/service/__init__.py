"""The `fleet` form for members in service."""
