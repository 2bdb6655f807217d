"""Factors between the core's watts and seconds and the units that files and pages show."""

W_PER_MW = 1e6
SECONDS_PER_HOUR = 3600.0
