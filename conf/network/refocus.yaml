name: refocus
stages: 2
channels: 48
blocks: 1
