#!/usr/bin/env bash
# Tests on Python 3.8 with the oldest supported libraries and no ROS, in an environment of its own.
# Given arguments, it passes them to pytest in place of the usual tests.
set -euo pipefail
cd "$(dirname "$0")/.."

find_python() {
  local candidate
  for candidate in "${RACING_PYTHON:-python3.8}" "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.8.*/bin/python; do
    [[ $("$candidate" --version 2>&1) != "Python 3.8."* ]] || { echo "$candidate" && return; }
  done
  echo "Python 3.8 is neither on the PATH nor in pyenv; name one in RACING_PYTHON" >&2
  return 1
}

RACING_PYTHON=$(find_python)
RACING_STATE_DIR=${RACING_STATE_DIR:-.race}/oldest
export RACING_PYTHON RACING_STATE_DIR OMP_NUM_THREADS=1
unset RACING_CACHE_DIR PYTHONPATH

./race setup simulation
./race exec python -m pip install --quiet --no-deps -r requirements/python3.8/development.txt
./race exec python -c 'import cv2; assert cv2.__version__.startswith("4.2."), cv2.__version__'
pytest=(./race exec env PYTHONPATH=tools pytest -p without_ros -p no:cacheprovider -q -rfE)
(($# == 0)) || exec "${pytest[@]}" "$@"

./race fly racing_bringup/test/sprint.yaml --lockstep --displace 0.5 --out "$RACING_STATE_DIR/flight"
mapfile -t tests < <(sed -E '/^(#|$)/d' tools/oldest_tests.txt)
"${pytest[@]}" --numprocesses 2 --dist loadfile --durations 5 "${tests[@]}"
