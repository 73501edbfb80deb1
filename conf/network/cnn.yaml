name: cnn
channels: 32
kernel_size: 5
