"""Spots and regions: where they are, and what the posterior says of them."""
