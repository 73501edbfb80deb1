site_name: bpinn
site_description: Bayesian physics-informed neural networks for infrared images
strict: true
validation: {anchors: warn, absolute_links: warn, omitted_files: warn, unrecognized_links: warn}
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options: {docstring_style: numpy, show_root_heading: true, show_source: false, heading_level: 3, separate_signature: false}
nav:
  - index.md
  - Start: [installing.md, researchers.md, thermographers.md]
  - Using cameras: [restoring.md, measuring.md, inspecting.md, flights.md, profiles.md, bursts.md, files.md]
  - Research: [training.md, sweeps.md, own-network.md, scoring.md, unknowns.md, extending.md, cameras.md]
  - Reference: [api.md, method.md, model-card.md, results.md, benchmarks.md, development.md, Changelog: changelog.md]
