"""Learning the links of rigid bodies. Start at ``rigid``.

It puts the samples on one time grid (``resampling``), picks those that can teach something (``motion``),
keeps them (``evidence``), fits them (``fit``, ``regression``), and watches for units that shift
(``remounts``, ``offsets``). ``learned_links`` holds the results, and ``saved`` is their stored form.
"""
