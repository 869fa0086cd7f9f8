"""One reader for text tables of any layout, in three steps: ``cells``, ``columns`` and ``time``.

``opening`` takes the steps on a table's first rows, with what its ``table_format`` states, and
``table_file`` then reads the whole of it. ``logs`` makes rows of lines that are none.
"""
