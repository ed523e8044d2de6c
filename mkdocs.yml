site_name: ptecol
site_description: Bayesian models of open wildlife populations, on PyMC
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /notebooks/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            heading_level: 3
            members: false
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
  - tables
  - toc: {permalink: true}
nav:
  - index.md
  - installing.md
  - coming-from.md
  - Data: [data.md, writing.md]
  - Models:
      - grid.md
      - models/cjs.md
      - models/jolly_seber.md
      - models/batch_mark.md
      - models/removal.md
      - models/open_counts.md
      - models/hierarchical_counts.md
      - models/long_series_counts.md
      - models/captures_and_counts.md
      - models/resightings_and_counts.md
      - models/ring_recovery.md
      - models/mixture_jolly_seber.md
      - models/residency_mixture.md
      - models/temporary_emigration.md
      - models/hddp_mixture.md
      - models/softcore_scr.md
  - Priors: [parameters.md, formulas.md, priors.md, trees.md]
  - Results: [fitting.md, diagnostics.md, components.md, evidence.md, keeping.md, studies.md]
  - Steps: [steps.md, polya-gamma.md]
  - Look up: [command-line.md, reference.md, notebooks.md]
  - Why trust it: [validation.md, speed.md, departures.md]
  - changelog.md
  - contributing.md
