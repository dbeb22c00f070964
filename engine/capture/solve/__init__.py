"""What a capture did not bring along: camera poses and masks of the subject."""
