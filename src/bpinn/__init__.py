"""Bayesian physics-informed neural networks that restore infrared images, with error bars."""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so that reading a file does not wait for torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
