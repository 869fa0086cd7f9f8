"""What leaves the daemon over MQTT, and the outbox that keeps it through outages."""
