# Every target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Many containers turn bytecode files off, and each program that a test starts then compiles ours.
PYTEST := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder
MAKEFLAGS += --no-print-directory
NATIVE := pyproject.toml CMakeLists.txt $(shell find kernels -name "*.cpp" -o -name "*.h")

.PHONY: demo wheel check test quick-tests all-tests test-full test-platforms lint programs

demo: .venv/base.stamp
	$(BIN)/python demo/run.py out/demo

wheel: | $(BIN)/python
	$(BIN)/python -m pip install --quiet auditwheel build patchelf scikit-build-core
	$(BIN)/python release/build_wheel.py dist

# The lint has one thread, as has each installer, so they run beside other work.
check:
	$(MAKE) -j 2 lint quick-tests

test:
	$(MAKE) -j 2 lint all-tests

quick-tests: .venv/dev.stamp programs
	$(PYTEST) -m "not (slow or full or gpu or platforms)"

all-tests: .venv/dev.stamp programs
	$(PYTEST)

test-full: .venv/dev.stamp programs
	$(BIN)/pytest -m full

test-platforms: .venv/dev.stamp programs
	@.ci/need clang++:clang qemu-aarch64:qemu-user aarch64-linux-gnu-g++:g++-aarch64-linux-gnu \
		x86_64-w64-mingw32-g++:g++-mingw-w64-x86-64-win32 wine wineserver:wine64 firefox-esr pulseaudio
	@command -v micromamba >/dev/null || { echo "These tests need micromamba" >&2; exit 1; }
	$(BIN)/pytest -m platforms -n 2 --dist worksteal -rP tests/platforms

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests make and check their audio files with these, and use the page and the service.
programs:
	@.ci/need chromium curl ffmpeg flac lame wavpack oggenc:vorbis-tools opusenc:opus-tools

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base.stamp: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/dev.stamp: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/base.stamp
