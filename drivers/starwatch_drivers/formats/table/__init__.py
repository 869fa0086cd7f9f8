"""One reader for text tables of any layout, in three steps: ``cells``, ``columns`` and ``time``.

``opening`` takes the steps on a table's first rows, and ``table_file`` then reads the whole of it.
"""
