"""The site file's [dnp3] table."""

from pydantic import Field

from dpmc.site.table import Address, Bind, Table


class Dnp3(Table):
    """The DNP3 outstation."""

    bind: Bind = Field(Address("127.0.0.1", 20000), description="Address and port to listen on")
