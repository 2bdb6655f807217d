"""The site file's [s2] table."""

from dpmc.site.table import Table


class S2(Table):
    """The S2 resource managers."""
