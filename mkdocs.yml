site_name: asian_xp
site_description: Exact Asian and basket option prices, with an error bar, on NumPy, CuPy and JAX
use_directory_urls: false # so that site/index.html can be read without a server

nav:
  - Home: index.md
  - Pricing in Python:
      - conventions.md
      - greeks.md
      - commodities.md
      - smiles.md
      - two-state.md
      - heston-and-jumps.md
      - quadrature.md
      - monte-carlo.md
      - backends.md
      - gpu.md
  - Pricing a book:
      - books.md
      - desk.md
      - files.md
      - histories.md
      - calendars.md
  - Reference:
      - api.md
      - methods.md
      - papers.md
      - performance.md
  - The project:
      - README: repository/README.md
      - architecture.md
      - programs.md
      - kernels.md
      - Contributing: repository/CONTRIBUTING.md

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/repository_links.py
exclude_docs: |
  /repository_links.py
  __pycache__/

theme:
  name: material
  font: false # no web fonts
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., backends]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # Import the package: constructors and __all__ are made at run time.
            force_inspection: true
            heading_level: 3
            members: false # fields are described in their class's docstring
            merge_init_into_class: true
            preload_modules: [asian_xp_backends]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
