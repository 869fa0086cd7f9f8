from tests.support.mosquitto import broker, run_daemon  # noqa: F401
from tests.support.threaded_daemon import run_in_thread, start_daemon  # noqa: F401
