name: step
milestones: [0.5, 0.75]  # as shares of the run
factor: 0.5
