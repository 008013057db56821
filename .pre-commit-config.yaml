# Set up with: python -m pip install pre-commit && pre-commit install
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, cython-lint, import-linter and mypy
        entry: make lint
        language: system
        pass_filenames: false
        files: \.(py|pyi|pyx|pxd|toml)$
