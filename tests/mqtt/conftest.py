from tests.support.mosquitto import broker, run_daemon  # noqa: F401
