"""Our short way through replies against pymodbus's own."""

from random import Random

from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU

from dpmc.equipment.decoder import ReplyDecoder


def outcome(decoder, frame):
    try:
        return str(decoder.decode(frame))
    except ModbusException as error:
        return type(error)


def test_sound_and_damaged_replies_decode_as_in_pymodbus():
    ours, theirs, random = ReplyDecoder(), DecodePDU(False), Random(0)
    for _ in range(2000):
        body = random.randbytes(random.choice((0, 1, 2, 3, 4, 7, 250)))
        size = len(body) + random.choice((0, 0, 0, 1, 2))
        frame = bytes((random.choice((1, 3, 4, 6, 16, 0x83)), size)) + body
        frame = frame[: random.choice((1, None, None, None))]
        assert outcome(ours, frame) == outcome(theirs, frame)
