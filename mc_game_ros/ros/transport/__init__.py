"""Carries frames between agents: topics, endpoints, and the driver of one agent."""
