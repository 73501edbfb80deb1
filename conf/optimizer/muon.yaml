name: muon  # the default: Muon for the hidden kernels, and Adam for the rest
