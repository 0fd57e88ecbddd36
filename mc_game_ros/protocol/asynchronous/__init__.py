"""`mode: async`. Start at agent.py; the package above explains a round."""
