title: "arealab: small-area epidemiology"
author: The arealab developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv*, .*_cache, .hypothesis, _build, notebooks, toolkit, tests]

execute:
  # A cached run would still pass after the toolkit broke.
  execute_notebooks: force
  timeout: 600

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

html:
  home_page_in_navbar: true
launch_buttons:
  binderhub_url: ""

sphinx:
  config:
    # Jupyter Book's own list, less Thebe, which needs the network and throws on every page.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_merge_streams: true
    # Show each widget's own HTML fallback. The ipywidgets renderer would come from a CDN.
    nb_ipywidgets_js: {}
    nb_mime_priority_overrides:
      - [html, application/vnd.jupyter.widget-view+json, null]
    myst_heading_anchors: 3
    autodoc_member_order: bysource
    autodoc_typehints: none
    default_role: code
    # Otherwise names that share a description are listed one by one, or taken for a type.
    napoleon_use_param: false
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_rtype: false
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      # Without this the search bar is doubled and the sidebar button is dead.
      navbar_persistent: []
      use_download_button: false
