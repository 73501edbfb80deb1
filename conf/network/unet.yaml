name: unet
channels: 32
levels: 3
blocks: 1
