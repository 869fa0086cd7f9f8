"""What every ``[[sources]]`` table can say about itself, so that nothing else asks which kind it is."""

from collections.abc import Iterable

from starwatch_drivers.common.config_table import Settings


class SourceSettings(Settings):
    """Each driver's table narrows ``driver`` to its own name."""

    driver: str = ""
    name: str | None = None

    def describe(self) -> str:
        """One line for ``starwatch check``. It never holds a secret."""
        return self.driver

    def claims(self) -> dict[str, str]:
        """What no other source may have as well, by key, such as a port."""
        return {}

    def time_speed(self) -> float:
        """The seconds of samples that it gives in one second."""
        return 1.0


def check_sources(settings: Iterable[object]) -> None:
    """Raise ValueError if two sources, of any kind, have the same port, address, topic or name."""
    first: dict[tuple[str, str], int] = {}
    for number, source in enumerate(settings, 1):
        claims = source.claims() if isinstance(source, SourceSettings) else {}
        if name := getattr(source, "name", None):
            claims["name"] = name
        for key, value in claims.items():
            if (other := first.setdefault((key, value), number)) != number:
                cure = "rename one" if key == "name" else "list it once, since one source reads all its units"
                raise ValueError(f"sources {other} and {number} both have the {key} {value}; {cure}")
