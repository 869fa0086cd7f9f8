"""Home Assistant's MQTT discovery: ``entities`` says what is announced, and ``discovery`` says when."""
