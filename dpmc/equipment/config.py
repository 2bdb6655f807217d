"""The site file's [[devices]] tables."""

from dpmc.site.table import Table


class Device(Table):
    """One piece of equipment."""
