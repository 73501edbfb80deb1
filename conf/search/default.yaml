# The search space of `bpinn search`: for each config key, a list of choices or a range.
trainer.learning_rate: {low: 0.001, high: 0.015, log: true}
network.stages: {low: 1, high: 4}
network.blocks: {low: 1, high: 4}
network.channels: [32, 48, 64]
data.crop: [32, 48, 64]
