site_name: linvex
site_dir: output/site
use_directory_urls: false  # so that the pages also open as files
copyright: BSD 3-Clause licence, the linvex developers

# The hook makes the home page from the README, fills in the gallery, and adds the API pages.
hooks: [tools/site_pages.py]
nav:
  - Home: index.md
  - guide.md
  - gallery.md
  - migrating.md
  - Recovery: [min_norm.md, priors.md, operators.md]
  - Denoising: [denoising.md, images.md, modes.md]
  - Design and low rank: [minimax.md, splitting.md]
  - With other tools: [sklearn.md, pipelines.md]
  - API:
      - api/linvex.md
      - api/results.md
      - api/norms.md
      - api/operators.md
      - api/methods.md
      - api/prox.md
      - api/datasets.md
      - api/sklearn.md
      - api/dask.md
      - api/plot.md
  - Project: [performance.md, architecture.md, CONTRIBUTING.md, CITATION.cff.md, LICENSE.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]

markdown_extensions:
  - admonition
  - attr_list
  - md_in_html
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_"]
