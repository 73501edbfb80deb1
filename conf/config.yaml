defaults:
  - _self_
  - response: planck
  - data: synthetic
  - network: unrolled
  - trainer: default
  - task: deconv  # after those, so that it may choose other defaults for them
  - noise: white
  - optimizer: null
  - scheduler: null
  - callbacks: null
  - loss: supervised
  - prior: none
  - uq: mc_dropout
  - logger: wandb
  - launcher: null
  - experiment: null
  - debug: null
  - optional debug/sizes: ${debug}_${data}
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The folder of the run, or of the sweep. The same command with the same folder resumes.
out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
seed: 0
# A model file, a run folder or "shipped" to fine-tune. Its network and UQ method are used.
init: null
# Python files or modules with your own components.
plugins: []
baselines: [gaussian, tv]  # also bicubic, wiener, richardson_lucy, plug_and_play and mcmc
prior: {}
# Numbers to infer, as in {width: {key: task.operator.blur.width, between: [0.5, 2.5], per: dataset}}.
unknowns: null

hydra:
  run:
    dir: ${out}
  sweep:
    dir: ${out}
    subdir: ${job_name:${hydra.job.override_dirname}}
  output_subdir: null
  job:
    name: bpinn
    chdir: false
  help:
    app_name: bpinn train
