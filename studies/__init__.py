"""The virtual-time engine, and the studies that are built on it."""
