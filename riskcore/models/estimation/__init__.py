"""Maximum likelihood, as sums over partitions."""
