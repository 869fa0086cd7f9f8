"""From a device's counter or timestamp to seconds, live and in a file."""
