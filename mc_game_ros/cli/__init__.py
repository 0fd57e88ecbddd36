"""The `mc-game` command."""
