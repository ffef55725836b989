"""Loans projected under a macro path: PD, loss, allowances, capital and tails."""
