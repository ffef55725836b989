"""The portfolio, its rows and its economy. Nothing here knows a file format."""
