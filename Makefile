# Each target works alone in a fresh clone: it sets up its own environment first.
PYTHON ?= python3
RANKS ?= 2
READY := .venv/.installed
DOC_READY := .venv/.installed-doc
PIP := -m pip install --quiet --disable-pip-version-check
PYTEST := -m pytest --numprocesses logical --maxprocesses 4
CONDA ?= $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))

# The mpirun and the MPI library must both be those of the environment, even where a cluster module has loaded others.
within = env -u MPI4PY_LIBMPI -u MPI4PY_MPIABI PATH="$(CURDIR)/$(1)/bin:$$PATH"
VENV := $(call within,.venv) LD_LIBRARY_PATH="$(CURDIR)/.venv/lib:$(CURDIR)/.venv/lib/mpich$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}"
in_conda = env -u PYTHONPATH -u LD_LIBRARY_PATH $(call within,.conda/$(1)) .conda/$(1)/bin/python

.PHONY: help example test test-triqs test-tprf install lint doc clean

help:
	@echo "make example     the paper's pseudogap calculation; leaves an archive and a picture here"
	@echo "make test        the test suite, without TRIQS"
	@echo "make test-triqs  the tests that need TRIQS and CT-HYB, in the environment of environment.yml"
	@echo "make test-tprf   the tests against TRIQS/tprf, in an environment of their own"
	@echo "make install     install into the active Python, and keep its NumPy and mpi4py"
	@echo "make lint        ruff and mypy"
	@echo "make doc         the manual as a site, in build/manual"
	@echo "make clean       remove the environments and the caches; results stay"

example: $(READY)
	$(VENV) .venv/bin/mpirun -n $(RANKS) .venv/bin/python $(wildcard examples/01_*.py)

test: $(READY)
	$(VENV) .venv/bin/python $(PYTEST) --dist loadfile

test-triqs: .conda/cthyb/.installed
	$(call in_conda,cthyb) $(PYTEST) --triqs=triqs,triqs_cthyb,triqs_hubbardI

test-tprf: .conda/tprf/.installed
	$(call in_conda,tprf) -m pytest --triqs=triqs_tprf

# TRIQS is compiled against its NumPy and shares an MPI with its mpi4py, so pip must stop rather than replace them.
install:
	@mkdir -p build
	@for name in numpy mpi4py; do $(PYTHON) -c "import $$name; print('$$name==' + $$name.__version__)" 2>/dev/null; done > build/keep.txt; true
	@sed 's/^/Keeping /' build/keep.txt
	$(PYTHON) -m pip install --constraint build/keep.txt .

lint: $(READY)
	.venv/bin/python -m ruff check
	.venv/bin/python -m ruff format --check
	.venv/bin/python -m mypy

doc: $(DOC_READY)
	$(VENV) .venv/bin/python -m sphinx --quiet --fresh-env --fail-on-warning --keep-going --doctree-dir build/doctrees doc build/manual
	@echo "Open build/manual/index.html"

$(READY): pyproject.toml setup.py
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	.venv/bin/python $(PIP) --editable ".[mpi,test,lint]"
	touch $@

$(DOC_READY): $(READY)
	.venv/bin/python $(PIP) --editable ".[doc]"
	touch $@

# tprf takes cthyb's place in the second environment: conda-forge does not always build the two for one Python.
.PRECIOUS: .conda/%/.created
.conda/%/.created: environment.yml
	@test -n "$(CONDA)" || { echo "TRIQS comes from conda-forge, and none of micromamba, mamba and conda is on the PATH."; \
	  echo "Get one, for example from https://conda-forge.org/download, or name yours: make CONDA=/path/to/conda ..."; exit 1; }
	rm -rf .conda/$* && mkdir -p .conda
	sed 's/triqs_cthyb/triqs_$*/' environment.yml > .conda/$*.yml
	CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true $(CONDA) env create --quiet --prefix "$(CURDIR)/.conda/$*" --file .conda/$*.yml
	touch $@

.conda/%/.installed: .conda/%/.created pyproject.toml setup.py
	$(call in_conda,$*) $(PIP) --editable ".[test]"
	$(call in_conda,$*) $(PIP) --no-deps "triqs_hubbardI>=3.3,<4"
	touch $@

clean:
	rm -rf .venv .conda build dist doc/generated *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
