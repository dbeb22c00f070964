"""What is wrong with a capture, and what would make it better."""
