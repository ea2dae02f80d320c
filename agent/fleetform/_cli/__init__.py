"""Commands: they parse, call and print, and import their work only when run."""
