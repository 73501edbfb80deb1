"""The version, apart from the top package so that any layer may import it."""

__version__ = "0.1.0"
