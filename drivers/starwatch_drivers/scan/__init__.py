"""Finding out what is on a port or in radio range."""
