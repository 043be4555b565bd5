PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

# make book PARAMETERS="periodic.eps=0.07" builds beside the book's own site, never over it.
export EFFCOEF_PARAMETERS := $(PARAMETERS)
OUTPUT := $(if $(PARAMETERS),_build/custom,.)

.PHONY: book test lint lab benchmark install clean

book: install
	rm -rf $(OUTPUT)/_build/html $(OUTPUT)/_build/jupyter_execute
	"$(BIN)/jupyter-book" build . --path-output $(OUTPUT) --all -W -n --keep-going

test: install
	"$(BIN)/pytest" -n 2 --dist loadgroup

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

lab: install
	"$(BIN)/jupyter" lab --ip 127.0.0.1 $(if $(filter 0,$(shell id -u)),--allow-root) $(LAB_OPTIONS) book/introduction.ipynb --notebook-dir .

benchmark: install
	"$(BIN)/python" benchmarks/run.py $(BENCHMARKS)

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --requirement requirements.txt --editable .
	touch $@

clean:
	rm -rf _build
