"""From macro files and macro columns to an Economy."""
