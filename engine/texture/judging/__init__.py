"""The finished asset beside the photos, and what to tell the artist of it. Start at `verdict.py`."""
