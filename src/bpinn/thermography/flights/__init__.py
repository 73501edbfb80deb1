"""Shading and drift, from frames that overlap."""
