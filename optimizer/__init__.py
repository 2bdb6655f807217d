"""Revenue-optimal plans for a PV plus storage plant."""
