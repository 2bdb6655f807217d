"""Tables that tie DNP3 points and Modbus registers to node data."""
