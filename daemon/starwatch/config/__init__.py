"""The config file: its tables and its loader."""
