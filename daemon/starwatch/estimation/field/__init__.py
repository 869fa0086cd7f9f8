"""Whether each unit's magnetic field can be trusted, and what heading it has if not.

Start with ``trust``, which has the states and their transitions, and ``monitor``, which runs a tick.

A field is described by what a turn about the vertical keeps: the complex number log(strength) + i·dip, here
called its signature. The difference of two signatures is the field's relative change, and its squared length
is a "squared change", in rad².
"""
