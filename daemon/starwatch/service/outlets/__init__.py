"""Where the daemon's results go. A new output is a subclass of ``Outlet`` and a line in ``registry.py``."""
