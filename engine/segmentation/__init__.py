"""Masks of the subject, for photos that came without any. Start at `subject.py`."""
