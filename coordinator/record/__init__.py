"""The run record, a folder of plain files that docs/reference/record.md describes.

`writer.py` writes it as the run goes, and `reader.py` opens it again. `files.py` is how every
command writes into a user's folder, and `parts.py` tells a record's files from the user's own.
`messages.py` is the trace, which `relay.py` gathers from stations in other processes.
"""
