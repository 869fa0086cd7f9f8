"""What the daemon takes from its machine: systemd, the log and the state folder."""
