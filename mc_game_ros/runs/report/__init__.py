"""Pictures and pages, made from run folders and sweeps."""
