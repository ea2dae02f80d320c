"""Built-in plugins. They use the same entry points as anyone else's, and offer no Python API."""
