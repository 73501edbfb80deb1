# For `wandb sweep conf/search/wandb_sweep.yaml`. Agents run from the top of the checkout.
program: train.py
method: bayes
metric:
  name: validation/error_db
  goal: minimize
parameters:
  trainer.learning_rate:
    distribution: log_uniform_values
    min: 0.001
    max: 0.015
  network.channels:
    values: [32, 48, 64]
  network.stages:
    values: [1, 2, 3]
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - task=sr
  - logger.mode=online
  - ${args_no_hyphens}
