"""Step three: what the time column counts in, and one timeline from its stamps."""
