"""Results put into words, tables and figures."""
