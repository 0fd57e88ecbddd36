"""Plans, starts and ends the processes of a run."""
