"""Fitted models held against what happened."""
