"""From files to a Portfolio and its Economy, and to and from a store."""
