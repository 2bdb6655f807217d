"""An open plant controller for PV plus storage."""
