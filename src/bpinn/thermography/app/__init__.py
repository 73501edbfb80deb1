"""The local web app of `bpinn open`."""
