"""The site file's [web] table."""

from pydantic import Field

from dpmc.site.table import Address, Bind, Table


class Web(Table):
    """The page and the HTTP API."""

    bind: Bind = Field(Address("127.0.0.1", 8080), description="Address and port to listen on")
