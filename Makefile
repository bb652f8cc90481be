# A sourced ROS 2 gets an environment of its own: the ROS wheels must never be mixed with it.
ROS := $(if $(AMENT_PREFIX_PATH),sourced,pypi)
VENV ?= $(if $(AMENT_PREFIX_PATH),.venv-$(or $(ROS_DISTRO),sourced),.venv)
RUN := $(VENV)/bin/python
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

.PHONY: demo test lint setup benchmark-setup score figures asan ubsan tsan fuzz aarch64

demo: setup
	@$(RUN) -m trivoc_ros.ros.demo

# A sourced ROS 2 brings pytest plugins that were written for an older pytest.
# A file stays in one process, because its tests share costly scenes.
test: lint
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(RUN) -m pytest -p xdist.plugin -n 2 --dist loadfile

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	@if $(RUN) -c 'import numpy, sys; sys.exit(numpy.lib.NumpyVersion(numpy.__version__) < "2.4.0")'; \
	then echo mypy && $(RUN) -m mypy; \
	else echo "mypy skipped: the types are written for the annotations of NumPy 2.4 and later."; fi

setup: $(VENV)/.built

asan: SANITIZER := address
ubsan: SANITIZER := undefined
tsan: SANITIZER := thread
asan ubsan tsan: setup
	scripts/sanitize.sh $(RUN) $(SANITIZER)

FUZZ_SECONDS ?= 60
fuzz: setup
	$(RUN) -m pip install --quiet atheris
	set -e; for target in pointcloud2 compressed tables pcd ply meshes surveys matrices grids bags graphs \
	  trajectories; do \
	  $(RUN) test/fuzz/readers.py $$target $(FUZZ_SECONDS); done

aarch64: setup
	scripts/aarch64.sh $(RUN)

# For example: make score ARGS="intel --store", or ARGS="--against ../older_checkout".
score: setup
	@$(RUN) -m benchmarks.score $(ARGS)

# For example: make figures SECTION=tracking TABLES="odometry node". It needs benchmark-setup once.
figures: setup
	@$(RUN) -m benchmarks.figures $(if $(SECTION),--section $(SECTION)) \
	  $(if $(TABLES),--tables $(TABLES)) $(ARGS)

# KISS-SLAM asks for an older NumPy than it needs. That would turn mypy off, so ours is put back.
benchmark-setup: setup
	numpy=$$($(RUN) -c 'import numpy; print(numpy.__version__)'); \
	$(RUN) -m pip install --quiet --editable '.[benchmark]'; status=$$?; \
	$(RUN) -m pip install --quiet --no-deps "numpy==$$numpy" && exit $$status

$(VENV)/.installed: setup.py scripts/setup_venv.sh
	@scripts/setup_venv.sh $(VENV) $(ROS)
	@touch $@ $(VENV)/.built

$(VENV)/.built: $(wildcard trivoc_ros/native/*.?pp) | $(VENV)/.installed
	@[ -z "$$(find $^ -newer $@)" ] || $(RUN) -m pip install --quiet --no-deps --editable .
	@touch $@
