"""What a message costs on LoRaWAN."""

import math

HEADER_BYTES = 13
BANDWIDTH_HZ = 125_000
PREAMBLE_SYMBOLS = 12.25
FAIR_USE_S = 30  # a day, on The Things Network
MOST_BYTES = {7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}  # by spreading factor, in Europe


def airtime_s(size: int, spreading: int) -> float:
    """Semtech's formula, at coding rate 4/5 with a header and a CRC."""
    bits = 8 * (size + HEADER_BYTES) - 4 * spreading + 44
    bits_a_block = 4 * (spreading - 2 * (spreading >= 11))
    return (PREAMBLE_SYMBOLS + 8 + 5 * math.ceil(bits / bits_a_block)) * (1 << spreading) / BANDWIDTH_HZ
