"""Offline work: plans, simulated days and backtests."""
