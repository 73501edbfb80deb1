steps: 4000
draw_steps: 300  # afterwards, for the head that makes draws; 0 leaves it out
learning_rate: 0.005
weight_decay: 0.0  # of the optimiser, for long runs; the weight priors are in the prior group
frozen: null  # parts that keep the weights of `init`, such as [network] or [reader.edges]
precision: auto  # bf16 for convolutions where the hardware has it, or else fp32
accelerator: auto  # a GPU if there is one
devices: 1
log_every: 50
validate_every: 500
checkpoint_every: 250
progress_bar: true
keep_best: null  # true hands over the weights of the best validation, in place of the last ones
# These and any other of Lightning's own arguments, as in +trainer.deterministic=true, go to its Trainer.
gradient_clip_val: null  # in place of a norm of 1 for the network and for each head; 0 clips nothing
gradient_clip_algorithm: null
accumulate_grad_batches: null
