"""SunSpec models over Modbus."""
