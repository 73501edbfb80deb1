"""The Hydra configs, installed as `bpinn.conf`."""
