"""The table of units that ``starwatch watch`` and ``starwatch demo`` draw from what they hear over MQTT."""
