# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python
# pip honours a machine's own source of CPU builds, which uv does not.
PIP_TORCH := --quiet --disable-pip-version-check --no-compile torch==2.13.0
CXX_FILES := $(shell find kernels tests -name '*.h' -o -name '*.cpp')
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(filter kernels/%,$(CXX_FILES))
# Python itself is not instrumented, so the sanitizer's library must load first, and the C++ library
# with it for exceptions to work. Python frees little at exit, so leaks are not reported.
SANITIZED_PYTEST = LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
  ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 OPENBLAS_NUM_THREADS=1 \
  $(BIN)/python tools/pytest_with_extension.py build/sanitize -q -x --capture=sys

# Without cached bytecode, each of the many processes that tests start compiles its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long sanitize sanitize-quick sanitize-build coverage lint format bench breakages test-data-juicer gpu-check wheel pictures clean

demo: .venv/installed
	$(BIN)/gpuvivid score examples --format table -m vividness,chroma

test:
	@$(MAKE) --no-print-directory -j 2 .venv/browser lint .venv/warm .venv/archivers sanitize-quick
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

test-long: .venv/installed .venv/tools
	GPUVIVID_TEST_EXAMPLES=1000 $(BIN)/pytest -q tests/dataset/test_run_model.py

sanitize: sanitize-build
	$(SANITIZED_PYTEST) --noconftest tests/engine/test_native_memory.py
	$(SANITIZED_PYTEST) -k 'not cuda' tests/measures/test_formulas.py tests/files/test_flags.py \
	  $(patsubst %,tests/arrays/test_%.py,characterization editing natural scoring)

# The cases left out here need no sanitizer to fail, and run with the other tests.
sanitize-quick: sanitize-build
	$(SANITIZED_PYTEST) --noconftest -k 'not at_page_end' tests/engine/test_native_memory.py

sanitize-build: .venv/installed .venv/tools
	$(BIN)/cmake -S . -B build/sanitize --log-level=WARNING -G Ninja -DGPUVIVID_SANITIZE=ON \
	  -DCMAKE_MAKE_PROGRAM="$(abspath $(BIN))/ninja" -DPython_EXECUTABLE="$(abspath $(BIN))/python" \
	  -Dnanobind_DIR="$$($(BIN)/python -m nanobind --cmake_dir)"
	$(BIN)/cmake --build build/sanitize

# TESTS picks the tests. The report is printed even if some fail. Saving coverage data would disturb
# the tests that kill a run or fill its disk.
coverage: .venv/installed .venv/tools .venv/browser .venv/archivers
	rm -rf build/coverage && mkdir -p build/coverage
	PYTHONPATH="$(abspath tools/coverage_hook)" OPENBLAS_NUM_THREADS=1 \
	  $(BIN)/python -m coverage run -m pytest -q -n auto --dist worksteal \
	  -k 'not killed and not full_disk' $(TESTS); status=$$?; \
	  $(BIN)/python -m coverage combine --quiet && $(BIN)/python -m coverage html --quiet \
	  && $(BIN)/python -m coverage report && exit $$status

lint: .venv/installed .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	@$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

format: .venv/tools
	$(BIN)/ruff check --fix --quiet --select I .
	$(BIN)/ruff format --quiet .
	$(BIN)/clang-format -i $(CXX_FILES)

bench: .venv/installed .venv/tools
	@$(INSTALL) --group bench
	@$(BIN)/python -m benchmarks $(GROUPS)

test-data-juicer: | $(BIN)/uv
	$(PYTHON) -m venv build/data-juicer
	build/data-juicer/bin/pip install $(PIP_TORCH)
	$(BIN)/uv pip install --quiet --python build/data-juicer --reinstall-package gpuvivid pytest '.[data-juicer,ray]'
	build/data-juicer/bin/pytest -q --noconftest -o pythonpath= tests/integrations/test_data_juicer.py

breakages: .venv/installed .venv/tools
	$(BIN)/python tools/breakages.py $(ONLY)

wheel: | $(BIN)/uv
	$(INSTALL) --group wheel
	rm -rf build/wheel && $(BIN)/uv build --quiet --wheel --python $(PYTHON) --out-dir build/wheel
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl

pictures: .venv/installed .venv/tools .venv/browser
	$(BIN)/python tools/make_pictures.py

# It has an environment of its own, since the tests' one may hold a PyTorch without CUDA, and pins
# CUDA libraries that PyTorch pins otherwise. uv picks the PyTorch build that suits the driver.
gpu-check:
	@nvidia-smi -L 2>/dev/null | grep -q GPU \
	  || { echo "There is no NVIDIA GPU to check: nvidia-smi lists none."; exit 1; }
	@$(MAKE) --no-print-directory $(BIN)/uv
	test -d build/gpu || $(PYTHON) -m venv build/gpu
	cuda=$$(nvidia-smi | grep -Eq 'CUDA[A-Z ]* Version: 12' && echo 12 || echo 13); \
	  $(BIN)/uv pip install --quiet --python build/gpu --torch-backend auto \
	  --reinstall-package gpuvivid --editable '.[torch,opencv]' "cupy-cuda$${cuda}x>=14.1" \
	  "cuda-toolkit[nvrtc,cudart]==$$cuda.*" pytest hypothesis coloraide colour-science \
	  kornia numba scikit-image scipy
	@build/gpu/bin/python tools/gpu_check.py

clean:
	rm -rf .venv build dist

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/uv
	$(INSTALL) --group build
	$(INSTALL) --no-build-isolation-package gpuvivid --reinstall-package gpuvivid \
	  --config-setting build-dir=build/native --editable .
	touch $@

.venv/tools: pyproject.toml | $(BIN)/uv
	$(BIN)/python -m pip install $(PIP_TORCH)
	$(INSTALL) --group dev
	touch $@

# Compiles the tests' imports once, beside mypy. Otherwise each test process does it.
.venv/warm: .venv/installed .venv/tools
	$(BIN)/pytest --collect-only -qq >/dev/null || true
	touch $@

# The tests make their archives with the programs that users have.
.venv/archivers: | $(BIN)/uv .venv/browser
	@{ command -v zip && command -v bzip2 && command -v xz; } >/dev/null \
	  || { apt-get update -qq && apt-get install -qq --no-install-recommends zip bzip2 xz-utils >/dev/null; } \
	  || { echo "The tests need zip, bzip2 and xz; install them."; exit 1; }
	touch $@

# The report's test needs Chromium: the system's if there is one, and otherwise Playwright's.
.venv/browser: | $(BIN)/uv
	@{ command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null \
	  || { [ "$$(id -u)" = 0 ] && [ -f /etc/debian_version ] && ! grep -qi ubuntu /etc/os-release \
	       && apt-get update -qq && apt-get install -qq --no-install-recommends chromium >/dev/null; } \
	  || { $(INSTALL) playwright && $(BIN)/playwright install --only-shell chromium; }
	touch $@
