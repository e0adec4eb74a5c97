site_name: tide-jax
use_directory_urls: false  # So that the links work in a page opened from disk.
extra_css: [site.css]
extra:
  homepage: index.html

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

nav:
  - Start:
      - index.md
      - installation.md
      - tutorial.md
      - glossary.md
  - Your data:
      - tasks.md
      - data.md
      - series.md
      - graphs.md
      - spikes.md
      - recorded.md
      - trials.md
  - Guides:
      - configuration.md
      - training.md
      - evaluation.md
      - analysis.md
      - robustness.md
      - experiments.md
      - scaling.md
      - extending.md
  - Notebooks:
      - notebooks/your_own_arrays.ipynb
      - notebooks/looking_inside.ipynb
      - notebooks/trials.ipynb
      - notebooks/circuits.ipynb
      - notebooks/spikes.ipynb
      - notebooks/mouse_v1.ipynb
  - The model:
      - model.md
      - circuits.md
      - sheet.md
      - routes.md
      - search.md
  - Results:
      - results.md
      - performance.md
  - Reference:
      - api.md
      - pictures.md
      - platforms.md
      - upgrading.md
      - code.md

validation:
  anchors: warn
  omitted_files: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-.,:()\[\]=`]+'  # So that from_arrays is found in tasks.from_arrays(...).
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      include_source: true
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            show_root_heading: true
            show_source: false
            separate_signature: true
            docstring_section_style: list
            docstring_options:
              warnings: false
