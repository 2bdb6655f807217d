"""A simulated PV plus storage plant."""
