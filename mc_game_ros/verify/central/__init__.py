"""`solve` and `check`. They may run trials, and so stand above the simulator."""
