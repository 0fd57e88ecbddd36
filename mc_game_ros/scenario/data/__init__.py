"""Reads the numbers that `!file` names: CSV as spreadsheets save it, and NumPy's .npy."""
