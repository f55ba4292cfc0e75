# Every target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PACKAGES := chromium curl ffmpeg flac wavpack vorbis-tools
NATIVE := pyproject.toml CMakeLists.txt $(wildcard kernels/a2sb_trt_kernels/csrc/*)

.PHONY: demo test test-full lint programs

demo: .venv/base.stamp
	$(BIN)/python demo/run.py out/demo

test: lint programs
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

test-full: .venv/dev.stamp programs
	$(BIN)/pytest -m full

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests make and check their audio files with these, and use the page and the service.
programs:
	@for tool in chromium curl ffmpeg flac wavpack oggenc; do command -v $$tool >/dev/null || missing=1; done; \
	if [ -z "$$missing" ]; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
		apt-get install -qq --no-install-recommends $(PACKAGES) >/dev/null; \
	else echo "The tests need these packages: $(PACKAGES)" >&2; exit 1; fi

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base.stamp: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/dev.stamp: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/base.stamp
