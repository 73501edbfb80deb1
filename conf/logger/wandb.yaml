name: wandb
mode: offline  # or online
project: bpinn
entity: null
group: null  # by default, the name of the sweep folder
log_model: false
