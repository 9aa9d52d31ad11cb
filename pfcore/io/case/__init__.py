"""What the importers of planning cases share: neutral tables, and their one mapping to a network.

A reader parses its file into a `Case` (`tables.py`), in ohms, siemens, MW and kV, with None for what the file does not
say. `mapping.py` then makes the network, fills the gaps, and counts each as an assumption.
"""
