"""From a file to a validated, frozen Scenario."""
