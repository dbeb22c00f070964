"""Following the artist's clicks and box: from a spot in one photo to a part in space, and back into every mask."""
