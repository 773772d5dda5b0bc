site_name: geokrige
site_description: Point surveys to maps with honest uncertainty
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Getting started: index.md
  - Reading surveys: input.md
  - The automatic map: automatic.md
  - Counts, classes and other kinds: kinds.md
  - Grids, masks and covariates: grids.md
  - From a map to an answer: answers.md
  - Colours and legends: look.md
  - Command line and batch: command-line.md
  - A country by regions: regions.md
  - QGIS: qgis.md
  - Choosing a method: methods.md
  - Shores and faults: barriers.md
  - Depth, time and the globe: depth-time-globe.md
  - Variograms and validation: variograms.md
  - Conventions and formulas: conventions.md
  - Output: output.md
  - Performance and accuracy: performance.md
  - Warnings: warnings.md
  - Limits: limits.md
  - From other tools: translating.md
  - API reference: api.md
  - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_"]
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_source: false
