"""One reader for text tables of any layout.

``header`` finds the header, ``names`` reads each column's name, ``layout`` chooses among the columns,
``cells`` turns lines into numbers, ``clock``, ``runs`` and ``scales`` give them their units, and ``table``
joins the steps.
"""
