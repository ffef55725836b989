"""Which covariates enter a model, and in what shape."""
