# ROS is where rclpy comes from: sourced, jazzy or kilted (wheels, x86-64 Linux only), or none.
ifneq ($(ROS_DISTRO),)
ROS ?= sourced
else ifeq ($(shell uname -sm),Linux x86_64)
ROS ?= jazzy
else
ROS ?= none
endif
VENV ?= $(if $(filter kilted,$(ROS)),.venv-kilted,.venv)

READY := $(VENV)/ready-$(ROS)
# A wheel environment must not see the libraries of another ROS 2.
FOREIGN := AMENT_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH ROS_DISTRO _ROS_WHEELS_BOOTSTRAP_COMPLETE
RUN := $(if $(filter sourced,$(ROS)),,env $(addprefix -u ,$(FOREIGN))) $(VENV)/bin/python -m

.PHONY: setup gpu demo test lint docs

setup: $(READY)

$(READY): setup.py tools/setup.sh $(wildcard tools/*.txt tools/messages/*/*/*)
	@tools/setup.sh $(VENV) $(ROS)

gpu: $(READY)
	@$(RUN) pip install --quiet --constraint tools/pins.txt --editable '.[gpu]'

demo: $(READY)
	@$(RUN) safety_filter_ros demo $(ARGS)

test: $(READY)
	@$(RUN) safety_filter_ros.support.isolation $(VENV)/bin/python -m pytest $(ARGS)

lint: $(READY)
	@$(RUN) ruff check
	@$(RUN) ruff format --check
	@$(RUN) mypy

docs: $(READY)
	@$(RUN) tools.parameter_page
