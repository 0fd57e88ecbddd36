"""The nodes, their parameters, and the agent that users embed in a node of their own."""
