"""The heatshrink LZSS format, with the parameters Kromek uses.

Compression is switched off on connecting, so this only ever sees the first few replies.
"""

WINDOW_BITS, LENGTH_BITS = 9, 8


def expand(data: bytes, limit: int) -> bytes | None:
    """None if the result would be longer than `limit`."""
    bits = f"{int.from_bytes(data):0{8 * len(data)}b}"
    window = 1 << WINDOW_BITS
    out, at = bytearray(window), 0  # references may reach back into a window of zeros
    while at < len(bits):
        literal = bits[at] == "1"
        end = at + 1 + (8 if literal else WINDOW_BITS + LENGTH_BITS)
        if end > len(bits):
            break  # padding
        value, at = int(bits[at + 1 : end], 2), end
        if literal:
            out.append(value)
        else:
            back, count = (value >> LENGTH_BITS) + 1, (value & ((1 << LENGTH_BITS) - 1)) + 1
            out += (out[-back:] * (count // back + 1))[:count]
        if len(out) - window > limit:
            return None
    return bytes(out[window:])
