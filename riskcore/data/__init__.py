"""From files to a Portfolio and its Economy."""
