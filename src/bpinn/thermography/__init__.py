"""The tools for cameras' files, on top of the framework. Nothing in the framework imports them."""
