from tests.support.mosquitto import broker, run_daemon  # noqa: F401
from tests.support.threaded_daemon import start_daemon  # noqa: F401
