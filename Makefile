PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
READY = $(VENV)/.installed

.PHONY: install demo test lint

install: $(READY)

$(READY): requirements.txt setup.py
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Needs Python 3.11+: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.txt -e '.[bench,dev]'
	touch $@

demo: $(READY)
	$(BIN)/python experiments/run.py --dataset=demo --out=runs/demo/hashgnn --overwrite
	$(BIN)/hashgnn recommend runs/demo/hashgnn --users=u1,u2 --k=5

test: $(READY)
	$(BIN)/python -m pytest -q -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
