"""Which covariates tell defaulting loans from the rest."""
