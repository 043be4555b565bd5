PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
RUN := PATH="$(BIN):$$PATH"

# It must parse on any Python, however old.
CHECK_PYTHON := import sys; sys.version_info >= (3, 11) or sys.exit( \
	"effcoef needs Python 3.11 or later, and this is %d.%d. Name a newer one: make PYTHON=python3.12" \
	% sys.version_info[:2])

# make book PARAMETERS="periodic.eps=0.07" builds beside the book's own site, never over it.
export EFFCOEF_PARAMETERS := $(PARAMETERS)
OUTPUT := $(if $(PARAMETERS),_build/custom,.)

# All that builds and tests the book. The site offers it as an archive, so that a reader needs no repository.
SOURCES := README.md CHANGELOG.md LICENSE CITATION.cff Makefile pyproject.toml requirements.txt _config.yml _toc.yml \
	.ci .binder .github .gitignore benchmarks/* book/*.ipynb book/*.md book/*.toml book/_* \
	docs/*.md docs/*.png lib/effcoef tests

.PHONY: book test test-settings lowest lint lab benchmark install clean

book: install
	rm -rf $(OUTPUT)/_build/html $(OUTPUT)/_build/jupyter_execute
	$(RUN) jupyter-book build . --path-output $(OUTPUT) --all -W -n --keep-going
	tar -czf $(OUTPUT)/_build/html/effcoef.tar.gz --exclude=__pycache__ $(SOURCES)

# Two processes fill two cores, and BLAS's idle threads would spin beside them.
test: install
	$(RUN) OPENBLAS_NUM_THREADS=1 pytest -n 2 --dist loadgroup

# Each chapter whole, under plain papermill: with its defaults, and at three unpublished settings.
test-settings: install
	$(RUN) pytest -n 2 -m settings tests/book

# The tests, on the lowest versions of the dependencies that pyproject.toml allows.
lowest:
	.ci/lowest

lint: install
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

lab: install
	$(RUN) jupyter lab --ip 127.0.0.1 $(if $(filter 0,$(shell id -u)),--allow-root) $(LAB_OPTIONS) book/introduction.ipynb --notebook-dir .

benchmark: install
	$(RUN) python benchmarks/run.py $(BENCHMARKS)

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c '$(CHECK_PYTHON)'
	@"$(BIN)/python" -c '$(CHECK_PYTHON)' 2>/dev/null && "$(BIN)/python" -m pip --version >/dev/null \
		|| { rm -rf .venv && $(PYTHON) -m venv .venv; } || { rm -rf .venv; exit 1; }
	"$(BIN)/python" -m pip install --quiet --requirement requirements.txt --editable .
	"$(BIN)/python" -m compileall -q lib
	touch $@

clean:
	rm -rf _build
