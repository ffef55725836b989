"""Model descriptions, their estimation and their results."""
