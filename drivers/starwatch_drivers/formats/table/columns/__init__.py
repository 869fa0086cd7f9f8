"""Step two: which columns hold which sensor's vectors, and in what units."""
