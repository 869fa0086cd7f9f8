"""Talking to a broker: the client, its connection, the topics, and the embedded broker."""
