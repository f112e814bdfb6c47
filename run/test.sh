#!/usr/bin/env bash
# Makes .venv, installs mpird, an MPI and the test tools in it, and runs the tests. Arguments go to
# pytest, with paths taken from the top of the checkout: run/test.sh tests/storage -m slow
set -euo pipefail
# shellcheck source=run/environment.sh
source "$(dirname -- "${BASH_SOURCE[0]}")/environment.sh"

use_venv "$root/.venv" mpich,dev
cd "$root"
exec python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup "$@"
