"""Whether each unit's magnetic field can be trusted, and what heading it has if not. Start with ``judge``.

It reads only ``UnitReports``, so a hub judges the units of all its gateways together.
"""
