"""The site file's [iec61850] table."""

from pydantic import Field

from dpmc.site.table import Address, Bind, Table


class Iec61850(Table):
    """The MMS server."""

    bind: Bind = Field(Address("127.0.0.1", 10102), description="Address and port to listen on")
