"""From recordings and FRFs to a mode table."""
