site_name: geokrige
site_description: Point surveys to maps with honest uncertainty
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.indexes]
extra_css: [manual.css]
exclude_docs: /tools/
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - def_list
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}
nav:
  - Start: index.md
  - install.md
  - Tutorial:
      - In Python: tutorial/python.md
      - In QGIS: tutorial/qgis.md
  - gallery.md
  - Example files: examples/README.md
  - How to:
      - how-to/index.md
      - how-to/read-a-table.md
      - how-to/non-detects.md
      - how-to/outliers.md
      - how-to/study-area.md
      - how-to/physical-limits.md
      - how-to/covariates.md
      - how-to/shores-and-faults.md
      - how-to/depth-and-time.md
      - how-to/globe.md
      - how-to/counts.md
      - how-to/classes.md
      - how-to/parts-and-directions.md
      - how-to/validate.md
      - how-to/own-variogram.md
      - how-to/scikit-learn.md
      - how-to/districts.md
      - how-to/addresses.md
      - how-to/zones.md
      - how-to/simulate.md
      - how-to/sample-next.md
      - how-to/colours.md
      - how-to/send.md
      - how-to/batch.md
      - how-to/regions.md
      - how-to/large-maps.md
  - Explanations:
      - explanation/reading-a-map.md
      - explanation/trust.md
      - explanation/kriging.md
      - explanation/automatic-map.md
  - Reference:
      - reference/index.md
      - reference/input.md
      - reference/grids.md
      - reference/methods.md
      - reference/automatic.md
      - reference/kinds.md
      - reference/barriers.md
      - reference/depth-time-globe.md
      - reference/variograms.md
      - reference/validation.md
      - reference/formulas.md
      - reference/tables.md
      - reference/report.md
      - reference/colours.md
      - reference/output.md
      - reference/api.md
      - reference/command-line.md
      - reference/jobs.md
      - reference/regions.md
      - reference/qgis.md
      - reference/warnings.md
      - reference/limits.md
      - reference/performance.md
      - reference/translating.md
  - glossary.md
  - architecture.md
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
            docstring_section_style: list
            separate_signature: true
            merge_init_into_class: true
