"""The running plant: threads, clocks and I/O around the core."""
