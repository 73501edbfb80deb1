name: shrunk
