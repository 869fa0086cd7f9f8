"""What reaches the daemon over MQTT: commands, and other gateways' means."""
