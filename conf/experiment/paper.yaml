# @package _global_
# The paper's experiment: both tasks, with both losses and both UQ methods.
# It ends with table.tex, figure.pdf and report.html, in the sweep's folder.
defaults:
  - paper_deconv
  - _self_

data:
  seed: 0
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      task: deconv,paper_sr
      loss: supervised_paper,unsupervised_paper
      uq: paper_dropout,paper_variational
  callbacks:
    report:
      _target_: bpinn.training.sweep_report.SweepReport
      x: task
      y: [psnr_db, raw_coverage, crps]
