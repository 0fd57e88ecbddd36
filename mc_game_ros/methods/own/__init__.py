"""A user's own method. contract.py is what users see, and adapter.py fits it to the modes."""
