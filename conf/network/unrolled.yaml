name: unrolled
stages: 2
channels: 48
blocks: 3
