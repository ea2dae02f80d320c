"""The hierarchical `fleet` form."""
