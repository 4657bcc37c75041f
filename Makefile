PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
OLDEST := $(abspath $(VENV)/oldest-grpc)
GENERATED ?= client_sdk
INSTALL ?= $(BIN)/python -m pip install --quiet --no-compile
UV := $(BIN)/uv
# One more process than cores, since many tests wait for a server to start or a lock to time out.
PYTEST = pytest -q -n 3 --dist worksteal $(TESTS)
NEWEST_PYTHON ?= $(shell $(BIN)/python scripts/newest_python.py)
# Installed by pip, which takes the CPU's build of it from any index or folder that has one.
TORCH ?= torch==2.13.0

RELEASED := protos/released.binpb

# Installs skip compiling, so modules must be cached on first import, or every process starts slowly.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench accuracy soak figures protos check-protos check-breaking release-protos \
	test-oldest-grpc test-packages test-pretrained test-slow test-oldest test-newest

demo: $(VENV)/.demo ## A few weeks of a market on Auckland's foot traffic. CONSOLE=1 keeps it live
	$(BIN)/gainmarket demo $(if $(CONSOLE),--console)

test: $(VENV)/.test ## All tests, on SQLite and PostgreSQL
	$(BIN)/$(PYTEST)

test-pretrained: $(VENV)/pretrained/.installed ## The pretrained extra, on real weights from the hub
	OMP_NUM_THREADS=1 $(VENV)/pretrained/bin/pytest -q -n 2 --dist worksteal tests/pretrained

test-slow: $(VENV)/.test ## Through PgBouncer and nginx, and the other tests too slow for CI
	scripts/apt-install.sh pgbouncer nginx
	$(BIN)/pytest -q -m slow $(TESTS)

test-oldest: $(VENV)/oldest/.installed ## All tests, on the lowest versions that are declared
	$(VENV)/oldest/bin/$(PYTEST)

test-newest: $(VENV)/.test ## All tests, on the newest Python to hand and the newest dependencies
	$(UV) venv --clear --python $(NEWEST_PYTHON) $(VENV)/newest
	$(UV) pip install --quiet --python $(VENV)/newest --editable '.[test]'
	$(VENV)/newest/bin/$(PYTEST)

lint: $(VENV)/.lint ## Style, types, protocol style and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/buf lint
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench $(VENV)/ls-spa/.installed ## Speed and memory, beside their peers
	PYTHONPATH=tests $(BIN)/python -m benchmarks --ls-spa-python $(VENV)/ls-spa/bin/python $(ROWS)

accuracy: $(VENV)/accuracy/.installed ## Forecast errors, beside statsforecast, LightGBM and Chronos-2
	$(VENV)/accuracy/bin/python -m benchmarks.accuracy $(JOBS) \
		$(if $(PRETRAINED),--pretrained $(PRETRAINED)) $(if $(WITHOUT),--without $(WITHOUT))

soak: $(VENV)/.test ## Random trading for SEEDS seeds, then FAULTS kills, freezes and cuts, on each database
	PYTHONPATH=tests $(BIN)/python -m support.random_trading --seeds $(or $(SEEDS),20)
	PYTHONPATH=tests $(BIN)/python -m support.soak $(FAULTS)

figures: $(VENV)/.demo ## Remake the measured properties in docs/
	$(BIN)/gainmarket simulate --out docs/figures

protos: $(OLDEST)/.installed ## Remake the generated code and its type stubs
	rm -f $(GENERATED)/gainmarket/v1/*_pb2*
	PYTHONPATH=$(OLDEST) PATH="$(OLDEST)/bin:$$PATH" $(BIN)/python -m grpc_tools.protoc -Iprotos \
		--python_out=$(GENERATED) --grpc_python_out=$(GENERATED) \
		--mypy_out=quiet:$(GENERATED) --mypy_grpc_out=quiet:$(GENERATED) protos/gainmarket/v1/*.proto

check-protos: $(OLDEST)/.installed ## Fail if the generated code is not current
	fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && $(MAKE) -s protos GENERATED="$$fresh" && \
		diff -r -x __init__.py -x __pycache__ "$$fresh/gainmarket/v1" client_sdk/gainmarket/v1

check-breaking: $(VENV)/.lint ## Fail if the protos would break a client of the last release
	$(BIN)/buf breaking --against $(RELEASED)

release-protos: check-breaking ## At a release: record the protocol that later ones must keep
	$(BIN)/buf build --exclude-source-info --output $(RELEASED)

test-packages: $(VENV)/.test ## Each way to install, and the Node example, against real servers
	$(BIN)/pytest -q tests/packages

test-oldest-grpc: $(VENV)/.test $(OLDEST)/.installed ## The protocol's tests on the declared minimums
	PYTHONPATH=$(OLDEST) $(BIN)/pytest -q tests/rpc/test_protocol.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@

$(VENV)/ls-spa/.installed: | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile ls-spa==2.0.0
	touch $@

# An environment of its own, because statsforecast would downgrade the tests' pandas.
$(VENV)/accuracy/.installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile '$(TORCH)' --editable '.[accuracy]'
	touch $@

# One of its own too, so that the other tests show that nothing else needs torch.
$(VENV)/pretrained/.installed: pyproject.toml | $(VENV)/.test
	$(UV) venv --quiet --clear --python $(BIN)/python $(@D)
	$(BIN)/python -m pip --python $(@D) install --quiet --no-compile --no-deps '$(TORCH)'
	$(UV) pip install --quiet --python $(@D) '$(TORCH)' --editable '.[pretrained,test]'
	touch $@

# The test tools declare no minimums. They come second, and may not move what is already there.
# pandas 2.2 cannot use the time zones of python-dateutil 4, and does not declare it.
$(VENV)/oldest/.installed: pyproject.toml | $(VENV)/.test
	$(UV) venv --clear --python $(BIN)/python $(@D)
	$(UV) pip install --quiet --python $(@D) --resolution lowest-direct \
		--requirements pyproject.toml --extra dask --extra demo --extra postgres 'python-dateutil<3'
	$(UV) pip freeze --quiet --python $(@D) > $(@D)/lowest.txt
	$(UV) pip install --quiet --python $(@D) --constraints $(@D)/lowest.txt --editable '.[test]'
	touch $@

$(OLDEST)/.installed: scripts/oldest-grpc.txt | $(BIN)/python
	rm -rf $(OLDEST)
	$(INSTALL) --no-deps --target $(OLDEST) -r $<
	touch $@
