site_name: tide-jax
theme: readthedocs

nav:
  - index.md
  - tutorial.md
  - model.md
  - sheet.md
  - configuration.md
  - tasks.md
  - trials.md
  - data.md
  - pictures.md
  - series.md
  - spikes.md
  - training.md
  - platforms.md
  - scaling.md
  - evaluation.md
  - robustness.md
  - analysis.md
  - experiments.md
  - extending.md
  - results.md
  - performance.md
  - api.md
  - code.md

validation:
  anchors: warn
  omitted_files: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            show_source: false
            docstring_options:
              warnings: false
