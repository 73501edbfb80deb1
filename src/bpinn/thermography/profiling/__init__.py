"""Measuring a camera once, from shots of any warm thing with a sharp outline."""
