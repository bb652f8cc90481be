# A sourced ROS 2 gets an environment of its own: the ROS wheels must never be mixed with it.
ROS := $(if $(AMENT_PREFIX_PATH),sourced,pypi)
VENV ?= $(if $(AMENT_PREFIX_PATH),.venv-$(or $(ROS_DISTRO),sourced),.venv)
RUN := $(VENV)/bin/python
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

.PHONY: demo test lint setup benchmark-setup

demo: setup
	@$(RUN) -m trivoc_ros.ros.demo

test: lint
	$(RUN) -m pytest

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

setup: $(VENV)/.built

benchmark-setup: setup
	$(RUN) -m pip install --quiet --editable '.[benchmark]'

$(VENV)/.installed: setup.py scripts/setup_venv.sh
	@scripts/setup_venv.sh $(VENV) $(ROS)
	@touch $@ $(VENV)/.built

$(VENV)/.built: $(wildcard trivoc_ros/native/*.?pp) | $(VENV)/.installed
	@[ -z "$$(find $^ -newer $@)" ] || $(RUN) -m pip install --quiet --no-deps --editable .
	@touch $@
