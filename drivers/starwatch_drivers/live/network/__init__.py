"""Sources that units send to, over HTTP, UDP or MQTT."""
