"""pymodbus's decoder of replies, with a short way for the three that make up nearly all traffic."""

import struct

from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersResponse,
    ReadInputRegistersResponse,
    WriteMultipleRegistersResponse,
)

_READS = {3: ReadHoldingRegistersResponse, 4: ReadInputRegistersResponse}
_WRITE = WriteMultipleRegistersResponse


class ReplyDecoder(DecodePDU):
    """The library unpacks registers one by one, and prints each reply for a log that is off."""

    def __init__(self) -> None:
        super().__init__(is_server=False)

    def decode(self, frame: bytes) -> ModbusPDU:
        size = len(frame) - 2
        if size > 0 and frame[1] == size and not size % 2 and (kind := _READS.get(frame[0])):
            reply = kind()
            reply.registers = list(struct.unpack_from(f">{size // 2}H", frame, 2))
            return reply
        if size == 3 and frame[0] == _WRITE.function_code:
            address, count = struct.unpack_from(">HH", frame, 1)
            return _WRITE(address=address, count=count)
        return super().decode(frame)
