#!/usr/bin/env bash
# What `./race test` runs: every check, even after one fails. Given arguments, only pytest.
# ./race sets RACING_ROS to the ROS that it found.
set -uo pipefail

export OMP_NUM_THREADS=1
tools=$(dirname "$0")
if [[ $RACING_ROS == none ]]; then
  export PYTHONPATH=$tools${PYTHONPATH:+:$PYTHONPATH} PYTEST_PLUGINS=without_ros
fi
(($# == 0)) || exec pytest "$@"
cd "$tools/.." || exit

failed=()
check() {
  echo "== $*"
  "$@" || failed+=("$1")
}

if [[ $RACING_ROS == debian ]] && python -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  check ruff check
  check ruff format --check
  check mypy
  PYTHONPATH=$(printf '%s:' ./*/src) check lint-imports --no-cache --no-logo
  check shellcheck --external-sources race .ci/run tools/*.sh compat/env-hooks/*.sh
  check catkin_lint --quiet --offline --strict -W1 .
else
  echo "== The linters are pinned for Debian 12 with its ROS, and are not run here."
fi
check pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder --durations 5

((${#failed[@]} == 0)) || { echo "Failed: ${failed[*]}" && exit 1; }
