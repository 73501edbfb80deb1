# Any Lightning callback can be listed like this one. It sees the figures of history.csv as callback_metrics.
early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: validation/error_db
  patience: 3  # validations in a row that bring no new best
