"""Default rates of a whole portfolio, or of cohorts, by period."""
