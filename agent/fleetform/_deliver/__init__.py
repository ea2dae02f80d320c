"""Getting results out: the outbox, the status and the sinks."""
