"""Made-up camera files, built from the published layouts."""

import io
import struct

import imagecodecs
import numpy as np
from PIL import Image

R1, R2, B, F, OFFSET = 15000.0, 0.012, 1420.0, 1.0, -6000
KELVIN = 280 + 20 * np.sin(np.arange(24)[:, None] / 9) * np.cos(np.arange(32) / 7)


def black_body(kelvin):
    return R1 / (R2 * (np.exp(B / kelvin) - F)) - OFFSET


def picture(pixels, kind, **options):
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, kind, **options)
    return content.getvalue()


def fff(order="<", coding="raw", raw_range=(0, 0), kelvin=KELVIN):
    """`kelvin` at emissivity 0.9, reflecting 295 K, at no distance."""
    counts = np.rint(0.9 * black_body(kelvin) + 0.1 * black_body(295.0)).astype(np.uint16)
    payload = {
        "raw": lambda: counts.astype(order + "u2").tobytes(),
        "png": lambda: picture(counts.byteswap() if order == "<" else counts, "PNG"),
        "jpegls": lambda: bytes(imagecodecs.jpegls_encode(counts)),
    }[coding]()
    raw = struct.pack(order + "3H", 2, 32, 24).ljust(32, b"\0") + payload
    camera = bytearray(struct.pack(order + "H", 2).ljust(0x400, b"\0"))
    struct.pack_into(order + "6f", camera, 0x20, 0.9, 0, 295, 293, 293, 1)
    struct.pack_into(order + "f", camera, 0x3C, 0.5)
    struct.pack_into(order + "3f", camera, 0x58, R1, B, F)
    struct.pack_into(order + "5f", camera, 0x70, 0.0066, 0.0126, -0.0023, -0.0067, 1.9)
    struct.pack_into(order + "if", camera, 0x308, OFFSET, R2)
    struct.pack_into(order + "2H", camera, 0x310, *raw_range)
    header = (b"FFF\0".ljust(0x14, b"\0") + struct.pack(order + "3I", 100, 64, 2)).ljust(64, b"\0")
    entries = ((0x20, 128, len(camera)), (0x01, 128 + len(camera), len(raw)))
    return header + b"".join(struct.pack(order + "H10xII12x", *e) for e in entries) + camera + raw


def jpeg_with(segments, size=(48, 64)):
    visible = picture(np.zeros((*size, 3), np.uint8), "JPEG")
    packed = (bytes([0xFF, marker]) + struct.pack(">H", len(body) + 2) + body for marker, body in segments)
    return visible[:2] + b"".join(packed) + visible[2:]


def flir_jpeg(order="<", coding="raw"):
    container = fff(order, coding)
    pieces = [container[start : start + 1000] for start in range(0, len(container), 1000)]
    return jpeg_with(
        (0xE1, b"FLIR\0\1" + bytes([i, len(pieces) - 1]) + piece) for i, piece in enumerate(pieces)
    )


def dji_jpeg(counts):
    raw = counts.astype("<u2").tobytes()
    return jpeg_with([(0xE1, b"Exif\0\0DJI\0"), (0xE3, raw[:1000]), (0xE3, raw[1000:])])
