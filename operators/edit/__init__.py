"""Editing a scan's materials."""

CLASSES: tuple[type, ...] = ()
