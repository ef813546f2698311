# `make docs` builds the manual into build/site. tools/site_hooks.py adds the generated pages.
site_name: parssp
site_dir: build/site
use_directory_urls: false
strict: true

nav:
  - Home: index.md
  - Start: [install.md, tutorial.md, gallery.md, cases.md]
  - Set up a problem:
      - equations.md
      - sources.md
      - bgk.md
      - boundaries.md
      - geometry.md
      - data.md
      - schemes.md
      - methods.md
  - Run it: [running.md, cluster.md, python-api.md, output.md]
  - Reference: [case-file.md, api.md, file-formats.md, architecture.md, CHANGELOG.md]
  - Evidence: [verification.md, performance.md, references.md]

validation:
  nav: { omitted_files: warn }
  links: { absolute_links: warn, anchors: warn, unrecognized_links: warn }

theme:
  name: material
  font: false # The site asks no other host for anything.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc:
      permalink: true
      # The anchors that Git hosts give, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false

hooks: [tools/site_hooks.py]
