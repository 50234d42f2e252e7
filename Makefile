PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint docs reference tables validate bench figures

# pip writes no byte code for an editable install, and Python may be set to write none either.
$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q framework meshes plugins
	touch $@

demo: $(READY)
	$(BIN)/subcutis window fat --out results/demo --overwrite

# One worker for each core, so each keeps to one thread of linear algebra.
test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --nitpicky --doctree-dir build/doctrees docs build/site

reference: $(READY)
	$(BIN)/python docs/generate

# make tables [ONLY='receiver paper']
tables: $(READY)
	$(BIN)/python tests/validation/tables.py --write $(ONLY)

validate: $(READY)
	$(BIN)/pytest -m validation

# make bench [AGAINST=commit] [SECTIONS='targets peers'] [ONLY=regex]
bench: $(READY)
	PYTHONPATH=tests $(BIN)/python -m benchmarks $(SECTIONS) --against='$(AGAINST)' --only='$(ONLY)'

# make figures [ONLY='map paper']
figures: $(READY)
	$(BIN)/python tests/validation/draw_figures.py $(ONLY)
