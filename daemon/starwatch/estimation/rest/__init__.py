"""Whether each unit is at rest, and its mean readings since it last moved. Start with ``judge``.

A "variance" here is summed over three axes and divided by the vector's squared length. So it is in rad², and
holds for a sensor in any unit.
"""
