# Each target works alone in a fresh clone: it sets up .venv first, with an MPI of its own.
PYTHON ?= python3
RANKS ?= 2
BIN := $(CURDIR)/.venv/bin
READY := .venv/.installed
DOC_READY := .venv/.installed-doc

# The mpirun and the MPI library must both be those in .venv, even where a cluster module has loaded others.
export PATH := $(BIN):$(PATH)
export LD_LIBRARY_PATH := $(CURDIR)/.venv/lib:$(CURDIR)/.venv/lib/mpich$(if $(LD_LIBRARY_PATH),:$(LD_LIBRARY_PATH))
unexport MPI4PY_LIBMPI MPI4PY_MPIABI

.PHONY: help example test lint doc clean

help:
	@echo "make example   the paper's pseudogap calculation; leaves an archive and a picture here"
	@echo "make test      the test suite"
	@echo "make lint      ruff and mypy"
	@echo "make doc       the manual as a site, in build/manual"
	@echo "make clean     remove .venv and the caches; results stay"

example: $(READY)
	.venv/bin/mpirun -n $(RANKS) .venv/bin/python $(wildcard examples/01_*.py)

test: $(READY)
	.venv/bin/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile

lint: $(READY)
	.venv/bin/python -m ruff check
	.venv/bin/python -m ruff format --check
	.venv/bin/python -m mypy

doc: $(DOC_READY)
	.venv/bin/python -m sphinx --quiet --fresh-env --fail-on-warning --keep-going --doctree-dir build/doctrees doc build/manual
	@echo "Open build/manual/index.html"

$(READY): pyproject.toml setup.py
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[mpi,test,lint]"
	touch $@

$(DOC_READY): $(READY)
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[doc]"
	touch $@

clean:
	rm -rf .venv build dist doc/generated *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
