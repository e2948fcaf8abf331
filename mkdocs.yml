site_name: fdaxr
site_description: Functional ANOVA on xarray and Dask
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Quick start: index.md
  - Which design do I have?: designs.md
  - Which statistic and sampler?: choosing.md
  - Reading and reporting: results.md
  - Worked examples: examples.md
  - Gallery: gallery.md
  - Input files: files.md
  - When not to use these tests: limits.md
  - What has changed: changes.md
  - Reference:
      - Other tests and power: other-tests.md
      - Coming from other tools: migrating.md
      - Scaling: scaling.md
      - Stores and the cache: stores.md
      - The method: method.md
      - Validation: validation.md
      - Speed: speed.md
      - Architecture: architecture.md
      - API reference: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            heading_level: 3
