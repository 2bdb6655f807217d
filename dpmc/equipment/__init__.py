"""Real equipment over Modbus."""
