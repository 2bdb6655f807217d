"""Planning for a site: its inputs, the daily cycle and re-planning."""
