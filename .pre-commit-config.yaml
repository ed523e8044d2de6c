repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the import contract
        entry: nox --session lint --reuse-venv yes
        language: python
        additional_dependencies: ["nox[uv]"]
        types_or: [python, pyi, jupyter, toml]
        pass_filenames: false
