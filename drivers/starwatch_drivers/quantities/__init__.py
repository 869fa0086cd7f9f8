"""What acceleration, field, angular rate and time are called and measured in, in files and on lines."""
