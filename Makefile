# Every target does its own set-up in .venv. It needs only Python 3.11 or newer.
#   make test PYTHON=python3.13    choose the Python that a new .venv is made from
#   make test ARGS="-k schedule"   pass arguments to pytest, or to `dpmc demo`

BIN := .venv/bin
LOCK := $(BIN)/uv pip compile --quiet --no-header $(ARGS)

# uv is much faster, but only pip reads pip.conf, where a company's package index may be set.
# $(call install,VENV,ARGUMENTS)
install = $(BIN)/uv pip install --quiet --python $(1)/bin/python $(2) \
	|| $(BIN)/python -m pip --python $(1)/bin/python install --quiet $(2)

export PIP_DISABLE_PIP_VERSION_CHECK := 1
export UV_PYTHON_DOWNLOADS := never
# Container images often set this. uv installs no bytecode, so each process would compile its imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test lint docs bench setup lock clean
.NOTPARALLEL:

help:
	@echo "make demo    play a sample day on the simulated plant"
	@echo "make test    run the tests on all cores"
	@echo "make lint    check style, types and the import rules"
	@echo "make docs    write the reference pages from the code"
	@echo "make bench   run the benchmarks, which need the test data and an idle machine"
	@echo "make setup   install dpmc and the test tools, and run nothing"
	@echo "make lock    pin requirements/*.txt again; ARGS=--upgrade takes newer versions"
	@echo "make clean   remove the virtual environments and caches"

demo: .venv/.runtime
	$(BIN)/dpmc demo $(ARGS)

test: setup
	$(BIN)/python -m pytest -n logical --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.runtime
	$(BIN)/python docs/generate.py

bench: setup
	$(BIN)/python benchmarks/run.py $(ARGS)

setup: .venv/.dev .venv-dnp3/.installed

lock: .venv/.created
	$(LOCK) --universal --python-version 3.11 --all-extras pyproject.toml requirements/dev.in \
		-o requirements/dev.txt
	$(LOCK) --universal --python-version 3.11 --no-annotate pyproject.toml \
		--extra iec61850 --extra s2 -c requirements/dev.txt -o requirements/runtime.txt
	$(LOCK) --python-version 3.10 requirements/dnp3-master.in -o requirements/dnp3-master.txt

clean:
	rm -rf .venv .venv-dnp3 .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

# Each stamp is written last, so an interrupted set-up is done again.
.venv/.created:
	@sh requirements/venv.sh main .venv "$(PYTHON)"
	@$(BIN)/python -m pip install --quiet $$(grep '^uv==' requirements/dev.txt)
	@touch $@

.venv/.runtime: .venv/.created pyproject.toml requirements/runtime.txt
	@echo "Installing dpmc in .venv"
	@$(call install,.venv,-r requirements/runtime.txt -e .)
	@touch $@

.venv/.dev: .venv/.created pyproject.toml requirements/dev.txt
	@echo "Installing dpmc and the test tools in .venv"
	@$(call install,.venv,-r requirements/dev.txt -e .)
	@touch $@ .venv/.runtime

# Tests use this venv whenever it exists, so a broken one must not be left behind.
.venv-dnp3/.installed: requirements/dnp3-master.txt | .venv/.created
	@if ! sh requirements/venv.sh dnp3 .venv-dnp3; then \
		rm -rf .venv-dnp3; \
		echo "Note: no Python 3.10 for dnp3-python, so the DNP3 tests use yadnp3 (x86-64 only)."; \
	elif { $(call install,.venv-dnp3,-r $<); } && .venv-dnp3/bin/python -c "import pydnp3"; then \
		touch $@; \
	else \
		rm -rf .venv-dnp3; \
		echo "Note: dnp3-python did not install, so the DNP3 tests use yadnp3 (x86-64 only)."; \
		test -z "$$CI"; \
	fi
