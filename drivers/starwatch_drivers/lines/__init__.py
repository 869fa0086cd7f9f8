"""Working out what a board's lines of text mean: their shape, then their labels, then their physics."""
