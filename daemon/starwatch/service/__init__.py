"""The event loop and everything that owns a socket, a timer or a file."""
