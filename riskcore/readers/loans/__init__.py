"""From a lender's own tables to the rows at risk."""
