# Each target sets up what it needs, in .venv. Only Python 3.11 or later and make are assumed.

PYTHON ?= python3
BIN := .venv/bin
PACKAGES := libiio0 libad9361-0 libiio-utils libsoapysdr0.8 rtl-sdr libhamlib-utils
PACKAGES += gnuradio gir1.2-gtk-3.0
test-packages: PACKAGES += xvfb xauth xdotool git rtl-433 chromium g++ libsoapysdr-dev

.PHONY: run test lint docs lowest benchmark system-packages test-packages

run: .venv/.installed
	$(BIN)/dmrelay sweep $(ARGS)

# The tests start the command many times, perhaps where Python may not keep its bytecode.
# They also wait for sockets and for other programs, so two more workers than cores are quicker.
test: .venv/.installed-dev test-packages
	$(BIN)/python -m compileall -q dmrelay
	$(BIN)/pytest -n $$(($$(getconf _NPROCESSORS_ONLN) + 2)) --dist worksteal $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

docs: .venv/.installed-dev
	$(BIN)/mkdocs build
	@echo "The manual: build/manual/index.html"

lowest: test-packages
	PYTHON=$(PYTHON) .ci/lowest

benchmark: .venv/.installed-benchmark system-packages
	$(BIN)/python -m benchmarks $(ARGS)

# Radios, the rotator and GNU Radio need these. Without them, their tests are skipped.
system-packages test-packages:
	@line="apt-get install -y --no-install-recommends $(PACKAGES)"; \
	installed=$$(dpkg-query -W -f '$${db:Status-Status}\n' $(PACKAGES) 2>/dev/null | grep -cx installed); \
	if [ "$$installed" = $(words $(PACKAGES)) ]; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive $$line -qq; \
	else \
		echo "Some system packages are missing. On Debian or Ubuntu:"; \
		echo "    sudo $$line"; \
	fi

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dmrelay needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.installed
