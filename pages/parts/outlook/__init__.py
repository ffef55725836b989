"""Parts of the Scenarios and Loan pages."""
