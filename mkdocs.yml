site_name: pardas
site_description: Ensemble data assimilation in Python, parallel over MPI
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages open from a folder
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site loads nothing from the network
  features: [navigation.tabs, navigation.footer, content.code.copy]
extra:
  generator: false
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            line_length: 80
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_attribute_values: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - start/install.md
      - Tutorial: start/tutorial.md
  - Examples:
      - how-to/river.md
      - how-to/epidemic.md
      - how-to/ocean.md
  - How to:
      - how-to/models.md
      - how-to/programs.md
      - how-to/restarts.md
      - how-to/choosing.md
      - how-to/calibrate.md
      - how-to/python.md
      - how-to/analyse.md
      - how-to/agency-files.md
      - how-to/fire.md
      - how-to/checkpoints.md
      - how-to/cluster.md
  - Reference:
      - reference/experiment-file.md
      - reference/observation-tables.md
      - reference/results-file.md
      - reference/report.md
      - reference/api.md
      - reference/limits.md
      - reference/glossary.md
      - reference/bibliography.md
  - Methods and measurements:
      - Methods:
          - methods/filters.md
          - methods/localization.md
          - methods/localized-enkf.md
          - methods/smoothing.md
          - methods/increments.md
          - methods/calibration.md
          - methods/etkf-is.md
          - methods/morphing.md
          - methods/registration.md
          - methods/random-fields.md
          - methods/wildfire.md
          - methods/perimeters.md
      - Behind the scenes:
          - methods/running-models.md
          - methods/parallel-programs.md
          - methods/constraints.md
          - methods/reading-tables.md
          - methods/reading-netcdf.md
          - methods/member-files.md
          - methods/restart-files.md
          - methods/placing.md
          - methods/checkpoint-file.md
          - methods/slurm.md
          - methods/verdicts.md
      - Measurements:
          - methods/accuracy.md
          - methods/ocean-twin.md
          - methods/convergence.md
          - methods/performance.md
          - methods/scaling.md
          - methods/comparison.md
      - The project:
          - methods/architecture.md
          - methods/contributing.md
