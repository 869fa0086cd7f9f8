"""``python -m starwatch``."""

from starwatch.cli.main import main

main()
