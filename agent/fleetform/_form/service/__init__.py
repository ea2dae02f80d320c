"""The `fleet` form for members in service: conditions, slow scatter, frost and sisters."""
