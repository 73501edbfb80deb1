"""The synthetic shots of `bpinn example`."""
