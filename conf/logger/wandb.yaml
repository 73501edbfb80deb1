name: wandb
mode: offline  # or online
project: ${oc.env:WANDB_PROJECT,bpinn}
entity: null
group: null  # by default, the name of the sweep folder
log_model: false
