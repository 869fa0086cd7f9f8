"""Step one: from lines of text to cells, and from cells to numbers."""
