title: effcoef
author: The effcoef maintainers
copyright: "2026"

exclude_patterns: [.venv, .git, lib, tests]  # Sphinx would search them, though it takes nothing from them.

execute:
  execute_notebooks: "off"  # book/_ext runs the chapters, and gives Sphinx their outputs.
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, dollarmath]

latex:
  use_jupyterbook_latex: false

html:
  home_page_in_navbar: true
  favicon: book/_static/favicon.svg

sphinx:
  local_extensions:
    site_hooks: book/_ext
  config:
    # In full, to leave out Jupyter Book's Thebe, which adds a script that fails to every page.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx-mathjax-offline
      - site_hooks
    include_patterns: ["book/*.ipynb", "book/*.md", "docs/*.md"]
    language: en
    default_role: literal
    myst_heading_anchors: 3
    nb_ipywidgets_js: {}
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    autodoc_typehints: none
    autodoc_member_order: bysource
    autodoc_preserve_defaults: true
    napoleon_use_ivar: true
    napoleon_attr_annotations: false
    html_static_path: [book/_static]
    html_css_files: [book.css, print.css]
    html_js_files: [fit.js, pages.js, print.js, query.js, search.js, taps.js]
    html_show_search_summary: false  # search.js writes the snippets.
    html_context:
      default_mode: auto  # The theme has no default, and logs an error on a first visit.
    html_theme_options:
      navbar_persistent: []
      show_navbar_depth: 2
      use_download_button: true
