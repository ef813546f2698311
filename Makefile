# make demo       install, run a 2D shock problem on 2 ranks, and draw it
# make install    install everything, PETSc included
# make test       install, then run the whole suite, serial and under MPI
# make test-quick install, then run the tests that are neither slow nor under MPI
# make gauntlet   run random valid cases under every check; SEEDS=a:b chooses them
# make docs       build the manual as a site, in build/site
#
# MPI=site uses the mpiexec and mpicc on PATH, MPI=wheel the mpich wheel. MPI=auto keeps what the
# environment has, and in a new one takes the site's if there is one.
MPI ?= auto
PYTHON ?= python3
VENV ?= .venv
# Tests run in this many processes: by default one per CPU, and at most 4.
JOBS ?= logical
SEEDS ?= 0:100

BIN = $(VENV)/bin
SETUP = $(PYTHON) tools/install.py --mpi=$(MPI) $(VENV)
PYTEST = $(BIN)/pytest --numprocesses=$(JOBS) --maxprocesses=4
# Without these, Open MPI refuses root (as in containers) and more ranks than cores.
PERMIT = OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
# Without bytecode, each process that the suite starts would compile NumPy's sources anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-quick gauntlet docs lint test-packages test-floors test-slurm test-hosts test-paraview test-conda test-openmpi
.NOTPARALLEL:

demo:
	@$(SETUP)
	@$(PERMIT) $(BIN)/mpiexec -n 2 $(BIN)/parssp run apps/four-quadrants.toml \
		--output output/four-quadrants --overwrite
	@picture=$$($(BIN)/parssp plot output/four-quadrants) && echo "The picture is $$picture"

install:
	@$(SETUP) test
	@$(BIN)/python tools/build_petsc.py

test: install
	$(PYTEST)

test-quick: install
	$(PYTEST) -m "not slow and not mpi"

gauntlet:
	@$(SETUP) test
	GAUNTLET_SEEDS=$(SEEDS) $(PYTEST) tests/gauntlet -k what_must_hold

docs:
	@$(SETUP) docs
	$(BIN)/mkdocs build

lint:
	@$(SETUP) docs lint test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/clang-format --dry-run --Werror $$(find parssp -name '*.[ch]pp')
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The wheel, the sdist and a git URL, each installed afresh and run outside the checkout.
test-packages:
	@$(SETUP)
	@$(PERMIT) tools/test_packages.sh $(VENV)

# Files and options with the oldest versions of the libraries that pyproject.toml allows.
test-floors:
	@$(SETUP)
	@$(PERMIT) tools/test_floors.sh $(VENV)

# The job scripts on a real one-node Slurm. Needs root on Debian.
test-slurm:
	@$(SETUP) test
	@tools/test_slurm.sh $(VENV)

# Runs across hosts, which are network namespaces of this machine. Needs root on Debian.
test-hosts: install
	@tools/test_hosts.sh $(VENV)

# The output, opened by conda-forge's ParaView with each reader that it offers. Needs micromamba,
# mamba or conda, unless PVPYTHON names a ParaView's pvpython.
test-paraview:
	@$(SETUP) test
	@tools/test_paraview.sh $(VENV)

# environment.yml, in a scratch folder. Needs micromamba, mamba or conda.
test-conda:
	@tools/test_conda.sh

# Debian's Open MPI as the site's MPI, in an environment of its own. Needs root to install it.
test-openmpi:
	@tools/apt_install.sh openmpi-bin libopenmpi-dev
	$(MAKE) test test-packages MPI=site VENV=.venv-openmpi
