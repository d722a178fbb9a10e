"""From the bytes of an input file to rows of text, whatever its format.

Start with `formats/`, which opens a `table.py`: `contents.py` says what the file holds, and each
format but delimited text has a module of its own. Below them, `stored.py` reads, `packing.py`
unpacks and `text.py` decodes. `columns.py` says which column holds what, and `quantities.py` reads
numbers. `findings.py` collects what the user should be told.
"""
