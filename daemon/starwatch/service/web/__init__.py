"""The daemon's HTTP side: the live page, metrics, a health check and the newest snapshot."""

from starwatch.service.web.web_server import WebServer

__all__ = ["WebServer"]
