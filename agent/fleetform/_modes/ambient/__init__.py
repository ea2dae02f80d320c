"""Finding modes in the response to a force that nobody measured."""
