"""Files that hold other files, and are read as folders."""
