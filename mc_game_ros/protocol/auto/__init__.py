"""`method: auto`. Start at method.py; the package above explains a round."""
