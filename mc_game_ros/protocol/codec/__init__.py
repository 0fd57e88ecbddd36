"""Turns messages into frames and back. Nothing outside this package knows a byte's place."""
